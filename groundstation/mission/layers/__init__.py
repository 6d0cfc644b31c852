"""The protocol layers that can lie between a frame and a packet's fields, or around a command.

To add a layer, subclass `base.Layer` in a file of its own, add a row to `registry.LAYERS`, and list it in
docs/missions.md.
"""
