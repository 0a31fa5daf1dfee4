"""The plots. Only these import matplotlib."""
