"""How close transcripts are to their references."""
