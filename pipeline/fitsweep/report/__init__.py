"""Findings as text, plots and HTML."""
