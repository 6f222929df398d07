"""Current profiles from an ADCP, in whatever format, on depths below the surface."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import ConfigError, InputError
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.readers.files import Paths, SourceFile, find_files
from velproj.readers.notes import summarise
from velproj.readers.opened import OpenFile
from velproj.readers.profiles.bins import Bins, Span, tidy
from velproj.readers.profiles.levels import choose_levels, describe_levels, join
from velproj.readers.registry import read_as
from velproj.settings.profiles import ProfileFormat
from velproj.settings.tables import from_arguments

_RAW_MARKS = {b"\x7f\x7f": "Teledyne RDI", b"\xa5\x05": "Nortek", b"\xa5\x0a": "Nortek"}


def open_profiles(
    url: Paths,
    *,
    vertical: str | None = None,
    water_depth: float | None = None,
    instrument_depth: float | None = None,
    lat: float | None = None,
    lon: float | None = None,
    bin_size: float | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read the current profiles of one mooring or survey: CF, IMOS or dolfyn NetCDF, NDBC .adcp, or tables.

    Args:
        url: A path, URL or glob, or a list of them.
        vertical: What the levels measure, where a file does not say: distance "below_surface", "above_bed",
            "above_instrument" or "below_instrument".
        water_depth, instrument_depth: In m, where levels are counted from there and the file lacks it.
        lat, lon: The position, where the file has none.
        bin_size: Interpolate to levels this far apart, in m. By default bins that stay put are kept as they
            are, and bins that move with the tide are interpolated at their own spacing.
        storage_options: Options for fsspec.
        options: Other keys of [profiles] for reading, such as `units`, `columns` and `time_zone`.

    Returns:
        `u` and `v` on `time` and `z` (m, negative down, top level first); and where the files have them,
        the water `depth`, `stress_x`, `stress_y`, `lat` and `lon`.
    """
    position = {"lat": lat, "lon": lon, "water_depth": water_depth, "instrument_depth": instrument_depth}
    settings = from_arguments(ProfileFormat, vertical=vertical, **position, **options)
    if bin_size is not None and not bin_size >= 0.05:
        raise ConfigError(f"bin_size = {bin_size!r} must be at least 0.05 m.")
    return read_profiles(find_files(url, storage_options), settings, bin_size)


def read_profiles(
    files: list[SourceFile], settings: ProfileFormat, bin_size: float | None = None
) -> xr.Dataset:
    """`open_profiles`, for files that are found already."""
    parts = [read_bins(file, settings) for file in files]
    layouts = [describe_levels(part) for part in parts]
    levels = choose_levels(layouts, bin_size, files[0])
    for part, layout in zip(parts, layouts, strict=True):
        if not (layout["fixed"] and np.isin(layout["fixed"], levels).all()):
            part.notes.add("The bins are interpolated to fixed depths (`bin_size`).")
    ds = join(parts, levels, files[0])
    for name in ("lat", "lon"):
        if name in ds:
            known = ds[name].values[np.isfinite(ds[name].values)]
            ds = ds.assign_coords({name: known[0] if known.size and not np.ptp(known) else ds[name]})
    return describe(ds, VARIABLES).assign_attrs(
        source_format=", ".join(dict.fromkeys(part.format for part in parts)),
        reading_notes=summarise(zip(files, (part.notes for part in parts), strict=True)),
    )


def read_bins(file: SourceFile, settings: ProfileFormat, span: Span | None = None) -> Bins:
    """One file's profiles in its own bins, after quality control; with a span, only those in it, if any."""
    with OpenFile(file, span) as opened:
        if maker := _RAW_MARKS.get(opened.start[:2]):
            raise InputError(
                f"{file}: is a raw {maker} record. Convert it to NetCDF with dolfyn, in earth coordinates."
            )
        keys = settings.model_dump_json(include=set(ProfileFormat.model_fields) - {"storage_options"})
        is_kept = span is not None and not opened.is_netcdf
        bins = _read_text_once(file, keys) if is_kept else read_as("profiles", opened, settings)
    return tidy(bins, settings, file, span)


# Text cannot be read in part, and a worker is asked for span after span of the same long file.
@functools.lru_cache(maxsize=2)
def _read_text_once(file: SourceFile, keys: str) -> Bins:
    with OpenFile(file) as opened:
        return read_as("profiles", opened, ProfileFormat.model_validate_json(keys))
