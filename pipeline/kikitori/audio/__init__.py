"""Reading recordings, and finding their silences."""
