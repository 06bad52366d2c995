"""Dependency parsing by merging partial trees into one, after Tashiro, Takezawa and Morimoto."""
