"""The commands that `--help` lists under "Getting started"."""
