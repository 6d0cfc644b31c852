"""Plots, exports and pass reports."""
