"""The link budget, the RF boards, their power and their frequency plan."""
