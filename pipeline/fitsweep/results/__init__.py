"""Reads findings from archives: summaries, queries and comparisons."""
