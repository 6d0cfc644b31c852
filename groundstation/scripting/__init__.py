"""The station as a Python script sees it, and the running of such scripts as procedures."""
