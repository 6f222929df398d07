"""The CF conventions, as producers keep them. Every reader of NetCDF and Zarr goes through here."""
