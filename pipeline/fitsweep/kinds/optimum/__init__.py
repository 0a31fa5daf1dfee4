"""The best operating point of a model: a goal in place of measurements."""
