"""The commands that `--help` lists under "Mail"."""
