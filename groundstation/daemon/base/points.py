"""One value of a metric."""

Point = tuple[str, float | None, dict[str, str]]
"""The metric's name without its prefix, the value or None if it is not known, and the labels."""
