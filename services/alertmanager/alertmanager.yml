# Start Alertmanager with --web.listen-address=127.0.0.1:9093 --cluster.listen-address=
route:
  receiver: operators
  group_by: [station, alertname]
  # A pass lasts minutes.
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 12h

receivers:
  # Nobody is told until one of these is filled in.
  - name: operators
    # webhook_configs:
    #   - url: http://127.0.0.1:8080/alerts
    # email_configs:
    #   - to: operators@example.org
    #     from: station@example.org
    #     smarthost: mail.example.org:587
