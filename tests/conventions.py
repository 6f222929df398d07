"""The IOOS compliance checker's CF test, on a group of a store."""

import contextlib
import copy
import functools
from unittest import mock

import xarray as xr

from velproj.report.export import write_netcdf
from velproj.store.manifest import CONVENTIONS

# The checker asks these of the same unchanged file thousands of times.
_QUESTIONS = (
    "get_auxiliary_coordinate_variables",
    "get_axis_variables",
    "get_climatology_variable",
    "get_geophysical_variables",
    "get_time_variable",
    "get_time_variables",
    "get_z_variables",
)


def as_stored(store, group):
    """A group with its values and attributes undecoded, and only its first times."""
    ds = xr.open_zarr(store, group=group, chunks=None, decode_cf=False)
    # A climatology has hundreds of variables of a few forms, and the checker's time grows as their square.
    forms = {
        (item.dims, item.dtype, item.attrs.get("units"), item.attrs.get("cell_methods")): name
        for name, item in ds.data_vars.items()
    }
    if group == "climatology/projection":
        ds = ds.drop_vars(
            set(ds.data_vars) - set(forms.values()) - {name for name in ds.data_vars if "time" in name}
        )
    return ds.isel(time=slice(6), missing_dims="ignore")


def cf_errors(ds, path):
    """The checker's errors and crashes. It reads NetCDF, so the dataset is first copied to the path."""
    from compliance_checker.runner import CheckSuite  # Linux on ARM lacks it

    write_netcdf(ds, path)
    suite, checker = CheckSuite(), CONVENTIONS.lower().replace("-", ":")
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset, _remembering():
        results, crashes = suite.run_all(dataset, [checker])[checker]
    assert results
    errors = [result for result in results if result.weight == 3 and result.value[0] != result.value[1]]
    return [*crashes, *(message for result in errors for message in result.msgs or [result.name])]


@contextlib.contextmanager
def _remembering():
    from compliance_checker.cf import util

    def remembered(question):
        answer = functools.cache(question)
        return lambda *arguments: copy.copy(answer(*arguments))

    with mock.patch.multiple(util, **{name: remembered(getattr(util, name)) for name in _QUESTIONS}):
        yield
