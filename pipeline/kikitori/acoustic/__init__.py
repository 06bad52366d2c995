"""Acoustic models, which turn audio into a matrix of frame scores."""
