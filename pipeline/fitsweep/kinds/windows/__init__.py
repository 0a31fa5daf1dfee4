"""A series fitted window by window."""
