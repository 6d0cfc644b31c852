"""The station as a running program. docs/architecture.md draws it, and defines its words.

Each folder is a part that alone changes its own state, and gives the others frozen snapshots of it.
`daemon.py` is the only module that knows them all: it joins them up. A modem belongs in `channel/`, as another kind
of device behind `Channel`. Anything else that transmits, such as a mailbox, is a new folder beside `commanding/`.
"""
