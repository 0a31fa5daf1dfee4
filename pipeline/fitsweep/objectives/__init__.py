"""Predictions and data to a Problem: loss, residuals, Jacobian and bounds."""
