"""The commands that `--help` lists under "Planning"."""
