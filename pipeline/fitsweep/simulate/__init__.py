"""Compiled integrators: predictions and their sensitivities."""
