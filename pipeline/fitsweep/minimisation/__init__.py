"""What estimators are built from: steps, stopping tests and the monitor."""
