"""Seeded: a dataset that is written in any supported form reads back equal."""

import gzip
import zipfile

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import velproj
from tests.cf.files import HOUR, START, quietly, write

SEEDS = range(12)
STEP = 0.001  # of all values, so that packing loses nothing


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_values(rng, shape, low, high):
    return np.where(rng.random(shape) < 0.15, np.nan, rng.uniform(low, high, shape).round(3))


def as_time(rng, dims, hours):
    """Hours from START in some CF form."""
    return pick(
        rng,
        (dims, hours.astype("i4"), {"units": "hours since 2020-01-01"}),
        (dims, 1577836800.0 + 3600 * hours, {"units": "seconds since 1970-01-01T00:00:00Z"}),
        (dims, 25567 + hours / 24, {"units": "days since 1950-1-1 0:0:0", "calendar": "gregorian"}),
        (dims, 2458850 + hours / 24, {"units": "days since -4713-01-01", "calendar": "julian"}),
        (dims, 60.0 * hours, {"units": "minutes since 2020-01-01 05:30 +05:30"}),
        (dims, 1.0 * hours, {"units": "hours since 2020-01-01 09:00", "time_zone": "Asia/Tokyo"}),
    )


def as_stored(rng, name, dims, values, units):
    """A variable whose gaps are marked in one of the CF ways, packed or not, in one of its units."""
    unit, factor = pick(rng, *units.items())
    gaps, attrs, others = np.isnan(values), {"units": unit}, {}
    is_packed, way = (
        rng.random() < 0.5,
        pick(rng, "_FillValue", "missing_value", "range", "flag", "characters"),
    )
    stored = (
        np.nan_to_num(values / STEP).round().astype("i4") if is_packed else np.nan_to_num(values) * factor
    )
    attrs |= {"scale_factor": STEP * factor} if is_packed else {}
    wrong = stored.dtype.type(np.abs(stored).max() * 1.5 + 300)
    if way == "range":
        attrs["valid_range"] = np.array([1 - wrong, wrong - 1], stored.dtype)
    elif way == "flag":
        attrs["ancillary_variables"] = f"check_{name}"
        others[f"check_{name}"] = (
            dims,
            gaps.astype("i1"),
            {"flag_values": np.array([0, 1], "i1"), "flag_meanings": "pass fail"},
        )
    elif way == "characters":
        others[f"{name}_QC"] = dims, np.where(gaps, b"4", b"1")
    else:
        attrs[way] = wrong
    return {name: (dims, np.where(gaps, wrong, stored), attrs), **others}


def saved(rng, folder, variables):
    """In some container, with the variables in any order."""
    variables = {name: variables[name] for name in rng.permutation(list(variables)).tolist()}
    path = write(folder / "a", variables, pick(rng, "NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_64BIT_OFFSET"))
    wrap = pick(rng, None, None, "gzip", "zip", "zarr")
    if wrap == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    elif wrap == "zip":
        with zipfile.ZipFile(path := folder / "b", "w") as file:
            file.write(folder / "a", "a.nc")
    elif wrap == "zarr":
        with xr.open_dataset(path, decode_cf=False) as raw:
            raw.drop_encoding().to_zarr(
                path := folder / "b.zarr",
                zarr_format=2,
                encoding={
                    name: {"_FillValue": None}
                    for name in raw.variables
                    if "_FillValue" not in raw[name].attrs
                },
            )
    return path


def in_layout(rng, layout, count, size):
    """For `count` features of `size` samples: the dimensions, what arranges values, and further variables."""
    owners = np.repeat(np.arange(count, dtype="i4"), size)
    if layout == "orthogonal":
        return (
            (("feature", "sample"), np.asarray, {})
            if rng.random() < 0.5
            else (("sample", "feature"), np.transpose, {})
        )
    if layout == "contiguous":
        return (
            ("sample",),
            np.ravel,
            {"counts": ("feature", np.full(count, size, "i4"), {"sample_dimension": "sample"})},
        )
    order = np.argsort(np.sort(rng.random((count, size))), axis=None)
    index = (
        {"owner": ("sample", owners[order], {"instance_dimension": "feature"})} if layout == "indexed" else {}
    )
    return ("sample",), lambda values: np.ravel(values)[order], index


def of_features(layout, arrange, values, size):
    """One value for each feature, which a flat list repeats in each row."""
    return (
        ("sample", arrange(np.repeat(values[:, None], size, 1))) if layout == "flat" else ("feature", values)
    )


LAYOUTS = ("orthogonal", "contiguous", "indexed", "flat")
SPEEDS = {"m s-1": 1, "cm/s": 100}


@pytest.mark.parametrize("seed", SEEDS)
def test_gauges(tmp_path, seed):
    rng, layout = np.random.default_rng(seed), LAYOUTS[seed % 4]
    level, lon = random_values(rng, (3, 9), -2, 2), np.array([-70.0, -71, -72])
    dims, arrange, variables = in_layout(rng, layout, 3, 9)
    variables |= as_stored(rng, pick(rng, "SLEV", "water_level"), dims, arrange(level), {"m": 1, "mm": 1000})
    variables["time"] = as_time(rng, dims, arrange(np.tile(np.arange(9), (3, 1))))
    for name, values in (
        ("station_id", np.arange(1, 4, dtype="i4")),
        ("lat", -lon - 30),
        ("lon", lon % pick(rng, 360, -360)),
    ):
        variables[name] = of_features(layout, arrange, values, 9)
    ds = velproj.open_gauges(saved(rng, tmp_path, variables), despike=False)
    assert_allclose(ds.water_level, level.T, atol=1e-6)
    assert_array_equal(ds.time, START + HOUR * np.arange(9))
    assert_array_equal(ds.lon, lon)


@pytest.mark.parametrize("seed", SEEDS)
def test_profiles(tmp_path, seed):
    rng, layout = np.random.default_rng(100 + seed), LAYOUTS[seed % 4]
    u, (dims, arrange, variables) = random_values(rng, (5, 6), -1, 1), in_layout(rng, layout, 5, 6)
    variables |= as_stored(rng, "u", dims, arrange(u), SPEEDS) | as_stored(
        rng, "v", dims, arrange(-u), SPEEDS
    )
    sign, positive = pick(rng, (1, "down"), (-1, "up"))
    variables["z"] = (
        dims,
        arrange(np.tile(sign * np.arange(1.0, 7), (5, 1))),
        {"units": "m", "positive": positive},
    )
    variables["time"] = as_time(rng, *of_features(layout, arrange, np.arange(5), 6))
    ds = velproj.open_profiles(saved(rng, tmp_path, variables))
    assert_allclose([ds.u, ds.v], [u, -u], atol=1e-6)
    assert_array_equal(ds.time, START + HOUR * np.arange(5))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["radar", "wind", "bathymetry"])
def test_maps(tmp_path, kind, seed):
    rng = np.random.default_rng([seed, len(kind)])
    axes = {
        "time": np.arange(3),
        "lat": 37 + 0.25 * np.arange(4),
        "lon": pick(rng, -76, -0.5, 179.5) + 0.25 * np.arange(5),
    }
    truth = xr.DataArray(random_values(rng, (3, 4, 5), 0.1, 1), axes, list(axes))
    truth[:, [0, -1], [0, -1]] = 0.5
    truth = truth.isel(time=0, drop=True) if kind == "bathymetry" else truth
    stored = truth.assign_coords(lon=pick(rng, truth.lon % 360, (truth.lon + 180) % 360 - 180))
    stored = stored.sortby("lon") if rng.random() < 0.5 else stored
    stored = stored.isel(lat=slice(None, None, pick(rng, 1, -1))).transpose(
        *rng.permutation(truth.dims).tolist()
    )
    variables = {name: (name, stored[name].values) for name in ("lat", "lon")}
    if kind == "bathymetry":
        name, sign = pick(rng, ("depth", 1), ("elevation", -1))
        variables |= as_stored(rng, name, stored.dims, sign * stored.values, {"m": 1, "cm": 100})
    else:
        variables["time"] = as_time(rng, "time", axes["time"])
        for name in "uv" if kind == "radar" else ("u10", "v10"):
            variables |= as_stored(rng, name, stored.dims, stored.values, SPEEDS)
    ds = quietly(getattr(velproj, f"open_{kind}"), saved(rng, tmp_path, variables))
    assert_allclose(ds[{"radar": "u", "wind": "wind_u", "bathymetry": "depth"}[kind]], truth, atol=1e-6)
    assert_allclose(ds.lon, axes["lon"])
