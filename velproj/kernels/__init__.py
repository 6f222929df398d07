"""NumPy and Numba on bare arrays: no xarray, Dask or I/O."""
