"""Back-off n-grams: counting, smoothing, pruning and interpolation."""
