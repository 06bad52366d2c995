"""Experiments from a config: its cells, the cached stages that they need, and the report."""
