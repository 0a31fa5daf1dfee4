"""Formulas to a symbolic model and its derivatives."""
