"""The estimators that a config can name, and the chain that runs them."""
