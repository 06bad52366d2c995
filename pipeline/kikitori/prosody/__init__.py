"""Accent-phrase boundaries, from F0 and the mora times of a first pass."""
