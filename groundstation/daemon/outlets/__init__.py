"""MQTT, Prometheus, the status page and the pass reports. They give out snapshots and events, and change nothing."""
