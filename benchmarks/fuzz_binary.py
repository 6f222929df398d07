"""Damaged binary files: each must give data or an InputError, soon and in little memory.

`python -m benchmarks.fuzz_binary [ROUNDS [SEED]]`. Two things are damaged: the bytes that velproj parses
itself (a classic header, the frames of GRIB and MATLAB files, archives), and the attributes and shapes that
the CF layer interprets. A failing input is kept, and its path printed.
"""

import gzip
import io
import random
import shutil
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import tifffile
import xarray as xr

import velproj
from benchmarks.harness import peak_megabytes, report
from tests.cf.files import READERS, case, write
from tests.cf.grib_files import wind_messages
from tests.cf.test_layouts import ugrid, vessel
from velproj.readers import grib
from velproj.readers.files import SourceFile
from velproj.readers.inspection import find_inputs
from velproj.readers.netcdf_classic import check_length

Read = Callable[[Path], Any]

KEYS = (
    *("units", "standard_name", "long_name", "valid_range", "valid_min", "valid_max", "flag_values"),
    *("flag_meanings", "flag_masks", "ancillary_variables", "bounds", "calendar", "time_zone", "positive"),
    *("grid_mapping", "mesh", "start_index", "node_coordinates", "face_node_connectivity", "cell_methods"),
    *("sample_dimension", "instance_dimension", "scale_factor", "add_offset", "missing_value", "epsg"),
    *("time_coverage_start", "time_coverage_end", "formula_terms", "range_offset", "sensor_height"),
)
JUNK = (
    *(
        "",
        " ",
        "1",
        "a b",
        "1=bad",
        "good bad",
        "up",
        "m NAP",
        "degrees_west",
        "days since 0-0-0",
        "9999-12-31",
    ),
    *("days since -4713-01-01", "hours since 2020-01-01 EST", "360_day", "depth", "time", "latitude"),
    *(0, -1, 1e300, np.nan, 2**40, [1, 2], [2.0, 1.0], [np.nan, 1, 2], ["a", "b"]),
)


def datasets() -> Iterator[tuple[dict[str, Any], Read]]:
    """Sound files as their variables, each with its reader."""

    def variables(ds: xr.Dataset) -> dict[str, Any]:
        return {name: (item.dims, item.values, item.attrs) for name, item in ds.variables.items()}

    for reader in READERS:
        ds, name, _, read = case(reader)
        ds[f"{name}_qc"] = ds[name].dims, np.ones(ds[name].shape, "i1"), {"flag_values": [1, 4]}
        if "lat" in ds.dims:
            ds["mask"] = ("lat", "lon"), np.ones((3, 4))
        if "time" in ds.dims:
            ds["time_bnds"] = ("time", "two"), ds.time.values[:, None] + (0, 1)
        yield variables(ds), inspect if reader == "stratification" else read
    yield ugrid("depth", "face", [4.0, 9]), velproj.open_bathymetry
    yield ugrid("depth", "node", [4.0, 9, 3, 2, 1]), inspect
    yield (
        variables(vessel()),
        partial(velproj.open_profiles, add_gps_velocity=True, vertical="below_instrument"),
    )
    ragged = {
        "time": ("cast", [0.0, 1], {"units": "hours since 2020-01-01"}),
        "count": ("cast", [3, 3], {"sample_dimension": "row"}),
        **{
            name: ("row", [1.0, 2, 3] * 2, {"units": "m" * (name == "depth")})
            for name in ("depth", "temp", "psal")
        },
    }
    yield ragged, velproj.open_casts


def inspect(path: Path) -> None:
    for found in find_inputs([str(path)], {}):
        found.describe()


def confuse(rng: random.Random, variables: dict[str, Any], path: Path) -> None:
    """Write the variables with a few of their attributes, values or shapes changed."""
    variables = {name: [own[0], np.array(own[1]), dict(*own[2:])] for name, own in variables.items()}
    dims = sorted({dim for own in variables.values() for dim in np.atleast_1d(own[0]).tolist()})
    attrs: dict[str, Any] = {}
    for _ in range(rng.randint(1, 3)):
        name, way = rng.choice(list(variables)), rng.random()
        own = variables[name]
        if way < 0.65:
            (own[2] if way < 0.58 else attrs)[rng.choice(KEYS)] = rng.choice([*JUNK, *variables, *dims])
        elif way < 0.85 and own[1].dtype.kind in "iuf":
            own[1] = own[1].astype(float)
            own[1].flat[rng.choice([slice(None), 0, -1])] = rng.choice([np.nan, np.inf, 0, -1, 1e12, 1e300])
        elif way < 0.9:
            own[1], own[2] = own[1].astype(str), {key: own[2][key] for key in own[2].keys() - {"_FillValue"}}
        elif way < 0.95 and name not in dims:
            own[:2] = (), own[1].flat[0] + np.zeros((), own[1].dtype)
        elif len(variables) > 1:
            del variables[name]
    write(path, variables, **attrs)


def containers(folder: Path) -> Iterator[tuple[bytes, Read]]:
    """Sound files as their bytes, each with what reads it."""
    classic = write(folder / "classic", case("wind grid")[0], "NETCDF3_64BIT_OFFSET").read_bytes()
    archive, matlab, tiff = io.BytesIO(), io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("a.nc", classic)
        file.writestr("b.nc", classic)
    lon, lat = np.meshgrid(-75 + np.arange(3) / 10, 37 + np.arange(3) / 10)
    totals = {"LonLat": np.c_[lon.ravel(), lat.ravel()], "U": np.ones((9, 1)), "V": np.ones((9, 1))}
    scipy.io.savemat(
        matlab,
        {"TUV": totals | {"TimeStamp": 737791.0, "UUnits": "cm/s", "VUnits": "cm/s"}},
        do_compression=True,
    )
    place = [(33550, "d", 3, (0.1, 0.1, 0)), (33922, "d", 6, (0, 0, 0, -75, 37, 0))]
    tifffile.imwrite(tiff, np.full((32, 32), 9, "f4"), extratags=place, tile=(16, 16), compression="zlib")
    yield classic, header_only
    yield classic, velproj.open_wind
    yield gzip.compress(classic), velproj.open_wind
    yield archive.getvalue(), velproj.open_wind
    yield matlab.getvalue(), velproj.open_radar
    yield tiff.getvalue(), velproj.open_bathymetry
    for edition in (1, 2):
        yield wind_messages(edition), frames_only


def header_only(path: Path) -> None:
    try:
        check_length(io.BytesIO(path.read_bytes()))
    except (ValueError, IndexError, OverflowError) as error:  # what `open_netcdf` reports as damage
        raise velproj.InputError(str(error)) from error


def frames_only(path: Path) -> None:
    """What lies inside a message is for ecCodes to judge."""
    list(grib.split_messages(io.BytesIO(path.read_bytes()), SourceFile(str(path))))


def damage(rng: random.Random, content: bytes, path: Path) -> None:
    """Write the bytes with a few of them changed, cut out or repeated."""
    changed = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        at, way = int(len(changed) * rng.random() ** 2), rng.random()
        if way < 0.5:
            changed[at : at + 1] = rng.randbytes(1)
        elif way < 0.8:
            changed[at & ~3 : (at & ~3) + 4] = rng.choice(
                [b"\xff" * 4, b"\x7f\xff\xff\xff", bytes(4), b"\0\x0f\0\0"]
            )
        else:
            changed[at : rng.choice([at + 8, len(changed)])] = rng.choice([b"", changed[:at]])
    path.write_bytes(changed)


def main(rounds: int = 200, seed: int = 0) -> None:
    warnings.simplefilter("ignore")
    rng, folder = random.Random(seed), Path(tempfile.mkdtemp())
    cases = [(partial(confuse, rng, sound), read) for sound, read in datasets()]
    cases += [(partial(damage, rng, sound), read) for sound, read in containers(folder)]
    failures, refused, slowest = {}, 0, 0.0
    for number in range(rounds * len(cases)):
        (make, read), path = cases[number % len(cases)], folder / str(number)
        make(path)
        start = time.process_time()
        try:
            read(path)
        except velproj.InputError:
            refused += 1
        except Exception as error:
            frames = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "velproj" in frame.filename
            ]
            place = f"{frames[-1].filename}:{frames[-1].lineno}" if frames else ""
            if place not in failures:
                print(f"{path}: {error!r:.150} at {place}", flush=True)
            failures[place] = failures.get(place, 0) + 1
            continue
        if number >= len(cases):  # the first round imports and compiles
            slowest = max(slowest, time.process_time() - start)
        path.unlink()
    report("inputs, in thousands", rounds * len(cases) / 1000)
    report("share that is refused", refused / (rounds * len(cases)))
    report("inputs that give neither data nor an InputError", sum(failures.values()), at_most=0)
    report("slowest input, s of processor time", slowest, at_most=5)
    report("peak memory, MB", peak_megabytes(), at_most=1500)
    if not failures:
        shutil.rmtree(folder)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
