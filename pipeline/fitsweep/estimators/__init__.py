"""A file per method. Each sees only a Problem."""
