"""The commands that `--help` lists under "Signals and recordings"."""
