"""The commands that `--help` lists under "Flying a pass"."""
