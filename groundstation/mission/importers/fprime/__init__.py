"""Imports the JSON dictionary of an F Prime deployment, of version 3 or 4."""
