"""The TNC, the rotator, the radio, the broker and Prometheus's write endpoint."""
