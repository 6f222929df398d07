"""The kernels of velocity projection. They work on packed fields (see `packing`), many cells at a time."""
