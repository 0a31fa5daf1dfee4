"""The kinds of study besides a fit to measurements. Each is registered in study/kinds.py."""
