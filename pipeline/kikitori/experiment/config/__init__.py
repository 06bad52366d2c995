"""An experiment's config: its settings, and their expansion into cells."""
