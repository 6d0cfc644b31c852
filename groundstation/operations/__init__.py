"""The station's decisions about commands, telemetry, tracking and alarms, free of I/O."""
