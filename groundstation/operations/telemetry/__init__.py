"""Decisions about telemetry: whose frame it is, whether it is fresh, and its limits."""
