"""Segments as text, tables, JSON and subtitles."""
