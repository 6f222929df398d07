"""The stages: plan blocks, run them on Dask, write them."""
