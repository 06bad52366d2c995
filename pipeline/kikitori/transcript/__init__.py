"""What recognition gives: words, hypotheses and segments, with their post-processors and writers."""
