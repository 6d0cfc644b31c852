"""What only PANSAT has: the state of its RF boards, their checkout, and the link policy.

A mission turns all of this on with `[rf_boards]`. It joins the daemon through the hooks of `daemon/extension.py`.
"""
