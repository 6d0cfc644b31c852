"""Finds the mistakes in a mission file that show only when its parts are read together."""
