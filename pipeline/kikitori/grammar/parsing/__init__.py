"""The two parsers of a grammar: a bottom-up chart, and the prefix parser's matrices."""
