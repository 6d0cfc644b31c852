"""What every other package builds on: errors, time, text, tables, JSON, child processes and the Unix socket."""
