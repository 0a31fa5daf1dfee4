"""Findings in words, tables and plots: one outline of blocks, which the terminal and HTML each render."""
