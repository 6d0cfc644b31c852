"""Our own modem: samples in and frames out, and the reverse. It needs the extra `modem`. docs/modem.md explains it.

The daemon never imports this package. It runs `worker.py` as a process of its own.
"""
