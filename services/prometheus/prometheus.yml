# Start Prometheus with --web.listen-address=127.0.0.1:9090 --web.enable-remote-write-receiver
global:
  # A pass lasts minutes.
  scrape_interval: 5s
  evaluation_interval: 15s

storage:
  tsdb:
    # On-board records arrive hours or days after they were taken. PANSAT holds two weeks of them.
    out_of_order_time_window: 15d

rule_files:
  - groundstation.rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: groundstation
    static_configs:
      # One for each station. Their series carry their names.
      - targets: ["127.0.0.1:9436"]
