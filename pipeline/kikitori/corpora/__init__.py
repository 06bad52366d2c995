"""Speech corpora as their makers lay them out, and synthetic ones, turned into manifests."""
