"""Imports telemetry from spreadsheets that are saved as CSV."""
