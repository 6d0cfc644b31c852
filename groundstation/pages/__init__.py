"""The web pages. The daemon serves them to be read, and the console serves the same ones with controls."""
