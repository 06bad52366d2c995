"""Decoders: audio in, hypotheses out."""
