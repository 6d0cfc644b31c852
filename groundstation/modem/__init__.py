"""The software modem, which turns samples into frames and frames into samples. See docs/modem.md.

It needs the extra `modem`. The daemon never imports this package, but runs `worker.py` as a separate process.
"""
