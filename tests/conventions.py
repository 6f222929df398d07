"""The IOOS compliance checker's CF test, on a group of a store."""

import xarray as xr

from velproj.report.export import write_netcdf
from velproj.store.manifest import CONVENTIONS


def as_stored(store, group):
    """A group with its values and attributes undecoded, and only its first times."""
    ds = xr.open_zarr(store, group=group, chunks=None, decode_cf=False)
    return ds.isel(time=slice(6), missing_dims="ignore")


def cf_errors(ds, path):
    """The checker's errors and crashes. It reads NetCDF, so the dataset is first copied to the path."""
    from compliance_checker.runner import CheckSuite  # Linux on ARM lacks it

    write_netcdf(ds, path)
    suite, checker = CheckSuite(), CONVENTIONS.lower().replace("-", ":")
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset:
        results, crashes = suite.run_all(dataset, [checker])[checker]
    assert results
    errors = [result for result in results if result.weight == 3 and result.value[0] != result.value[1]]
    return [*crashes, *(message for result in errors for message in result.msgs or [result.name])]
