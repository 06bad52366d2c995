"""Japanese text: encodings, tables, words, readings and phones."""
