apiVersion: 1
providers:
  - name: groundstation
    type: file
    folder: groundstation
    options:
      path: /etc/grafana/groundstation
