"""The command line. Each command parses its options, calls the library and prints.

There is one folder for each section of `--help`, and the modules beside them are shared. Heavy imports stay inside
the commands, so that `--help` and `status` start quickly.
"""
