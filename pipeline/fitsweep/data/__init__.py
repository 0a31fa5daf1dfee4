"""Users' tables to experiments."""
