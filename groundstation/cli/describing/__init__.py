"""The commands that `--help` lists under "Describing a satellite"."""
