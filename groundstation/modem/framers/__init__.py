"""Framers, which turn bits into frames and back. A row in `protocol/framing.py` names each framing's framer."""
