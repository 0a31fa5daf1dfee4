"""Batch systems: cluster profiles, job scripts, and the jobs that hold a driver or workers."""
