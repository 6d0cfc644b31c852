"""Other stations on the same broker: the frames that they hear, and taking turns with them."""
