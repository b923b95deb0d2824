"""Many variables at once: threads, Dask, and the tables of their results."""
