"""The Julius binary as a decoder."""
