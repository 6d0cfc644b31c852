# promtool test rules groundstation.rules.test.yml
rule_files: [groundstation.rules.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="groundstation", instance="a:9436"}'
        values: 1 1 0 0 0 1
    alert_rule_test:
      - {eval_time: 2m, alertname: GroundstationDown, exp_alerts: []}
      - eval_time: 4m
        alertname: GroundstationDown
        exp_alerts:
          - exp_labels: {job: groundstation, instance: "a:9436", severity: critical}
            exp_annotations: {summary: "The daemon at a:9436 does not answer"}

  - interval: 1m
    input_series:
      - series: 'groundstation_link_up{station="nps", link="tnc"}'
        values: 1 0 1 0 0 0 0
    alert_rule_test:
      - {eval_time: 2m, alertname: GroundstationLinkDown, exp_alerts: []}
      - eval_time: 6m
        alertname: GroundstationLinkDown
        exp_alerts:
          - exp_labels: {station: nps, link: tnc, severity: warning}
            exp_annotations: {summary: "nps has lost its tnc"}

  - interval: 1m
    input_series:
      - series: 'groundstation_alarm{station="nps", satellite="pansat", kind="recorded_limit", subject="hpa_1", severity="critical", state="shelved"}'
        values: 1 1 stale
      - series: 'groundstation_alarm{station="nps", satellite="pansat", kind="recorded_limit", subject="hpa_1", severity="critical", state="ended"}'
        values: _ _ 1 1
    alert_rule_test:
      - {eval_time: 1m, alertname: SatelliteTemperature, exp_alerts: []}
      - eval_time: 3m
        alertname: SatelliteTemperature
        exp_alerts:
          - exp_labels: {station: nps, satellite: pansat, kind: recorded_limit, subject: hpa_1, severity: critical}
            exp_annotations: {summary: "pansat: recorded_limit alarm on hpa_1"}

  - interval: 1m
    input_series:
      - series: 'groundstation_alarm{station="nps", satellite="pansat", kind="silent_pass", severity="critical", state="acknowledged"}'
        values: 1 1 stale
      - series: 'groundstation_alarm{station="nps", satellite="pansat", kind="silent_pass", severity="critical", state="active"}'
        values: _ _ 1 1
    alert_rule_test:
      - {eval_time: 1m, alertname: SatelliteSilentPass, exp_alerts: []}
      - eval_time: 3m
        alertname: SatelliteSilentPass
        exp_alerts:
          - exp_labels: {station: nps, satellite: pansat, severity: critical}
            exp_annotations: {summary: "nps heard nothing of pansat in a good pass"}

  - interval: 1m
    input_series:
      - series: 'groundstation_alarm{station="nps", kind="rotator_stalled", severity="critical", state="ended"}'
        values: 1 1 stale
      - series: 'groundstation_alarm{station="nps", kind="rotator_stalled", severity="critical", state="active"}'
        values: _ _ 1 1
    alert_rule_test:
      - {eval_time: 1m, alertname: GroundstationRotatorStalled, exp_alerts: []}
      - eval_time: 3m
        alertname: GroundstationRotatorStalled
        exp_alerts:
          - exp_labels: {station: nps, severity: critical}
            exp_annotations: {summary: "The rotator of nps does not move"}

  - interval: 1m
    input_series:
      - series: 'groundstation_element_age_seconds{station="nps", satellite="pansat"}'
        values: 604000+60x40
      - series: 'groundstation_element_max_age_seconds{station="nps", satellite="pansat"}'
        values: 604800+0x40
    alert_rule_test:
      - {eval_time: 15m, alertname: SatelliteElementsStale, exp_alerts: []}
      - eval_time: 30m
        alertname: SatelliteElementsStale
        exp_alerts:
          - exp_labels: {station: nps, satellite: pansat, severity: warning}
            exp_annotations: {summary: "The elements of pansat are too old to transmit by"}

  - interval: 1m
    input_series:
      - series: 'groundstation_unknown_command_age_seconds{station="nps", satellite="pansat"}'
        values: 0+60x70
    alert_rule_test:
      - {eval_time: 65m, alertname: SatelliteCommandUnknown, exp_alerts: []}
      - eval_time: 5m
        alertname: SatelliteCommandUnknown
        exp_alerts:
          - exp_labels: {station: nps, satellite: pansat, severity: warning}
            exp_annotations: {summary: "A command to pansat may or may not have been carried out"}

  - interval: 1m
    input_series:
      - series: 'groundstation_disk_free_bytes{station="nps"}'
        values: 900000000-50000000x17
    alert_rule_test:
      - {eval_time: 10m, alertname: GroundstationDiskLow, exp_alerts: []}
      - eval_time: 16m
        alertname: GroundstationDiskLow
        exp_alerts:
          - exp_labels: {station: nps, severity: warning}
            exp_annotations: {summary: "nps has under 500 MB free"}

  - interval: 1m
    input_series:
      - series: 'groundstation_alarm{station="nps", kind="archive", severity="critical", state="ended"}'
        values: 1 1 stale
      - series: 'groundstation_alarm{station="nps", kind="archive", severity="critical", state="active"}'
        values: _ _ 1 1
    alert_rule_test:
      - {eval_time: 1m, alertname: GroundstationArchiveFailing, exp_alerts: []}
      - eval_time: 3m
        alertname: GroundstationArchiveFailing
        exp_alerts:
          - exp_labels: {station: nps, severity: critical}
            exp_annotations: {summary: "nps cannot write its archive, and will not transmit"}

  - interval: 1m
    input_series:
      - series: 'groundstation_alarm{station="nps", satellite="s", kind="event", subject="log", severity="critical", state="ended"}'
        values: _ _ 1 1
      - series: 'groundstation_alarm{station="nps", satellite="s", kind="layout", subject="hk", severity="warning", state="active"}'
        values: _ _ 1 1
    alert_rule_test:
      - {eval_time: 1m, alertname: SatelliteEvent, exp_alerts: []}
      - {eval_time: 1m, alertname: SatellitePacketsMisread, exp_alerts: []}
      - eval_time: 3m
        alertname: SatelliteEvent
        exp_alerts:
          - exp_labels: {station: nps, satellite: s, subject: log, severity: critical}
            exp_annotations: {summary: "s has sent the event log"}
      - eval_time: 3m
        alertname: SatellitePacketsMisread
        exp_alerts:
          - exp_labels: {station: nps, satellite: s, kind: layout, severity: warning}
            exp_annotations: {summary: "s: packets have a wrong length or time (layout)"}
