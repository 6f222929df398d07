"""The Zarr layout, the variable table and the record of finished blocks."""
