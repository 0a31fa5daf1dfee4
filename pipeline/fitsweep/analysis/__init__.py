"""Minima, statistics, identifiability, profiles and design."""
