"""The states and the power draw of PANSAT's RF boards.

Mission files and the status use these modules, so these import neither.
"""
