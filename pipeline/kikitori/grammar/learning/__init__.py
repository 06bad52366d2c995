"""The extension of a grammar from the sentences that it rejects."""
