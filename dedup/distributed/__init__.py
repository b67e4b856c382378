"""The same stages on a Dask cluster."""
