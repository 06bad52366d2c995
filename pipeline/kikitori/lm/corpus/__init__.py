"""Training text: reading it, and choosing its vocabulary."""
