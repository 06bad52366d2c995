"""Extending a grammar from the sentences that it rejects."""
