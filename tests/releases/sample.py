"""A small synthetic archive for every job, and the store that each release wrote from it.

`inputs.tar.xz` holds a config and its files, and under `later/` one more day of each. `format-1.tar.xz` is
what `velproj run config.toml` wrote at commit ce63e28. Neither is ever made anew: a release with another
format adds its own store.
"""

import shutil
import tarfile
import tomllib
from pathlib import Path

import numpy as np
import tomli_w
import xarray as xr

HERE = Path(__file__).parent
RELEASED_STORES = sorted(path.name.removesuffix(".tar.xz") for path in HERE.glob("format-*.tar.xz"))


def unpack(name, folder):
    with tarfile.open(HERE / f"{name}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return Path(folder)


def add_later_files(folder):
    shutil.copytree(folder / "later", folder, dirs_exist_ok=True)


def write_atlas(path, strength=1.0):
    """Monthly temperature and salinity around the synthetic shelf. The archive has none."""
    ds = xr.Dataset(
        coords={
            "time": (np.datetime64("2020-12") + np.arange(4)).astype("datetime64[ns]"),
            "depth": ("depth", [0.0, 5, 10, 20, 40, 80], {"units": "m", "positive": "down"}),
            "lat": np.arange(36.5, 37.6, 0.1),
            "lon": np.arange(-75.5, -74.4, 0.1),
        }
    )
    season = xr.DataArray([1.0, 0.5, 2.0, 3.0], dims="time")
    rise = strength * season * np.tanh(ds["depth"] / 15) * (ds["lat"] - 36) * (ds["lon"] + 76)
    ds["salinity"] = (32 + rise / 4).assign_attrs(standard_name="sea_water_practical_salinity", units="1")
    ds["temperature"] = (12 - rise).assign_attrs(standard_name="sea_water_temperature", units="degC")
    ds.to_netcdf(path)


def config(folder, name="results", **sections):
    """The sample's config with another store and some other settings. A section of None is left out."""
    settings = tomllib.loads((folder / "config.toml").read_text()) | {"output": {"url": f"{name}.zarr"}}
    for section, values in sections.items():
        settings[section] = None if values is None else settings.get(section, {}) | values
    path = folder / f"{name}.toml"
    path.write_text(tomli_w.dumps({key: value for key, value in settings.items() if value is not None}))
    return path
