"""Runs a study's tasks: in this process, or on dask."""
