"""The web pages. The daemon serves them read-only, and the console serves the same ones with controls."""
