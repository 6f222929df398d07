"""The science functions: xarray in, xarray out, lazy on Dask arrays."""
