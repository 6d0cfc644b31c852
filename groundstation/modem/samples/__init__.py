"""Where samples come from and go to: files, pipes, the network and sound cards."""
