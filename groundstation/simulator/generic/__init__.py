"""A spacecraft that is made from a mission file alone."""
