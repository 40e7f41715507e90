"""Arrays, data frames and Dask collections that the caller holds."""
