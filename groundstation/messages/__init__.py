"""The values that the daemon and its clients exchange.

They are plain dataclasses that import nothing heavy, so that `status` and `disarm` start at once. A field that is
added after a release has a default, so that a new CLI can still read a daemon that has not been restarted.
"""
