groups:
  - name: groundstation
    rules:
      - alert: GroundstationDown
        expr: up{job="groundstation"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not answer"

      - alert: GroundstationLinkDown
        expr: groundstation_link_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has lost its {{ $labels.link }}"

      # The daemon judges limits, since it alone sees every sample and knows the passes.
      # These alerts follow its alarms, and end when an operator acknowledges or shelves those.
      - alert: SatelliteTemperature
        expr: >-
          max by (station, satellite, kind, subject, severity) (groundstation_alarm{
            kind=~"(recorded_)?(limit|rate|disagreement|sensor_fault)", state=~"active|ended"})
        annotations:
          summary: "{{ $labels.satellite }}: {{ $labels.kind }} alarm on {{ $labels.subject }}"

      - alert: SatelliteEvent
        expr: max by (station, satellite, subject, severity) (groundstation_alarm{kind="event", state="ended"})
        annotations:
          summary: "{{ $labels.satellite }} has sent the event {{ $labels.subject }}"

      - alert: SatellitePacketsMisread
        expr: >-
          max by (station, satellite, kind, severity) (groundstation_alarm{
            kind=~"layout|clock|recorded_time", state=~"active|ended"})
        annotations:
          summary: "{{ $labels.satellite }}: packets have a wrong length or time ({{ $labels.kind }})"

      - alert: SatelliteSilentPass
        expr: max by (station, satellite, severity) (groundstation_alarm{kind="silent_pass", state=~"active|ended"})
        annotations:
          summary: "{{ $labels.station }} heard nothing of {{ $labels.satellite }} in a good pass"

      - alert: GroundstationRotatorStalled
        expr: max by (station, severity) (groundstation_alarm{kind="rotator_stalled", state="active"})
        annotations:
          summary: "The rotator of {{ $labels.station }} does not move"

      - alert: SatelliteElementsStale
        expr: groundstation_element_age_seconds > groundstation_element_max_age_seconds
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The elements of {{ $labels.satellite }} are too old to transmit by"

      - alert: SatelliteCommandUnknown
        expr: groundstation_unknown_command_age_seconds < 3600
        labels: {severity: warning}
        annotations:
          summary: "A command to {{ $labels.satellite }} may or may not have been carried out"

      - alert: GroundstationDiskLow
        expr: groundstation_disk_free_bytes < 500e6
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has under 500 MB free"

      - alert: GroundstationArchiveFailing
        expr: max by (station, severity) (groundstation_alarm{kind="archive", state=~"active|acknowledged"})
        annotations:
          summary: "{{ $labels.station }} cannot write its archive, and will not transmit"
