"""The boards as values and arithmetic. Mission files and the status use these, so they import neither."""
