"""The only code that knows the zarr layout."""
