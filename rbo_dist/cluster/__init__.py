"""Dask: workers, batch systems and their faults."""
