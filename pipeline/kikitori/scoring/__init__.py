"""The scoring of transcripts against their references: error rates, their intervals, and reports."""
