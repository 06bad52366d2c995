"""The n-gram that switches on accent-phrase boundaries, after Terao, Minematsu and Hirose.

A base model is split into two sides: one scores the words inside a phrase, and one the words after a boundary.
"""
