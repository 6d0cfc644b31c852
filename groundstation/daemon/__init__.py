"""The station as a running program. docs/architecture.md draws it, and defines its words.

Each folder is a part that alone changes its own state, and gives the others frozen snapshots of it.
`parts.py` joins them up, and `daemon.py` runs their services.
"""
