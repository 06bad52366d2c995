"""Context-free grammars: their files, parsing, probabilities, and learning from sentences."""
