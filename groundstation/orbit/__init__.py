"""Element sets, look angles and pass search."""
