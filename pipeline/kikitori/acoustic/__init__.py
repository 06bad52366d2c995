"""Acoustic models: audio in, a matrix of frame scores out."""
