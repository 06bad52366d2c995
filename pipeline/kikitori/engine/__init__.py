"""The one pipeline from audio to segments, its config, and the builder that joins the two."""
