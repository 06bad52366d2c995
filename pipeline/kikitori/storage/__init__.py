"""Files on disk: safe reading and writing, archives of weights, and the cache of compiled models."""
