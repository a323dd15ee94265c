"""The driver for a Dask cluster. Its workers run the threaded driver, each on a range of k."""
