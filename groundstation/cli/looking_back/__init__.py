"""The commands that `--help` lists under "Looking back"."""
