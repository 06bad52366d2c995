"""Lists of names: their words, their readings, and the ways people shorten them (Mori and others, 2011)."""
