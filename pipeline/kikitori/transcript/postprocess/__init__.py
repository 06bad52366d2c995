"""Steps that turn recognised words into written text."""
