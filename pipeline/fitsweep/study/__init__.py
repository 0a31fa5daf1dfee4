"""A config and its tables as a lazy plan of fits."""
