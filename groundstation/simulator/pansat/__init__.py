"""The simulated PANSAT: its flight software, its RF boards and their temperatures."""
