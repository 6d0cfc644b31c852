"""Devices that carry frames to and from the air. Only a channel may send through one."""
