"""The control socket, by which operators reach the other parts' public methods."""
