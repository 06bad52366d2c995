"""Everything that serves only Julius and its users. It is imported only when they ask for it."""
