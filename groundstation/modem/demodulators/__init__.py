"""Demodulators, which turn a window of samples into bits.

A demodulator sees one window at a time, and remembers nothing. It looks both ways in time, so it needs no preamble to
lock on, and it has no loop that could lose lock. It gives several lanes of bits, each from other assumptions about the
signal; a frame need only survive in one of them.
"""
