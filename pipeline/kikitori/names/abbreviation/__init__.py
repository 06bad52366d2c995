"""Generating the abbreviations of names, after Mori and others."""
