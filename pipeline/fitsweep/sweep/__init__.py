"""Axes to a lazy plan of fits, which runs on dask and yields finished batches."""
