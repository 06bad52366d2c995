"""Partial trees merged into one dependency tree, after Tashiro, Takezawa and Morimoto."""
