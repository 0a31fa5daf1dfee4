"""Formulas to a symbolic model, its derivatives, and native code."""
