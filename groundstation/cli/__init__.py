"""The commands: parse, call, print. Heavy imports stay inside them, so that help and status start quickly."""
