"""Training acoustic models. Only `network` and `fitting` need torch."""
