"""Telling a person who waits what is going on: a run's bar, and a notice while code compiles.

Both are rows of one `board`, so neither writes over the other, and `wishes` turns both off.
"""
