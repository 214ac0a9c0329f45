"""What is kept of a study: its records, in memory and in Zarr."""
