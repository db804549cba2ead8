"""A cluster on the machines of a Dask cluster."""
