"""What only PANSAT has: its RF boards, their checkout, the link policy, and the `rf` commands.

A mission turns all of this on with `[rf_boards]`. It joins the daemon through the hooks of `daemon/extension.py`.
"""
