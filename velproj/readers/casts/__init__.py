"""CTD casts, in whatever format, on depths below the surface."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.readers.casts.cast import Cast, in_bins, screen, some_of
from velproj.readers.files import Paths, SourceFile, find_files
from velproj.readers.notes import Notes, summarise
from velproj.readers.opened import OpenFile
from velproj.readers.registry import read_as
from velproj.settings.profiles import CastFormat
from velproj.settings.tables import from_arguments


def open_casts(
    url: Paths,
    *,
    lat: float | None = None,
    lon: float | None = None,
    bin_size: float = 1.0,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read CTD casts: Sea-Bird .cnv, NetCDF, or tables with a row for each sample.

    Args:
        url: A path, URL or glob, or a list of them.
        lat, lon: The position, where the files have none.
        bin_size: Each downcast is averaged into bins this thick, in m.
        storage_options: Options for fsspec.
        options: Other keys of [profiles.casts], such as `columns` and `time_zone`.

    Returns:
        In situ `temperature` (degrees C) and practical `salinity` on `cast` and `z` (m, negative down), in
        order of `time`; with `lat` and `lon` where they are known.
    """
    settings = from_arguments(CastFormat, lat=lat, lon=lon, bin_size=bin_size, **options)
    files = find_files(url, storage_options)
    formats, casts, notes = zip(*(read_casts(file, settings) for file in files), strict=True)
    for own, noted in zip(casts, notes, strict=True):
        doubt_shared_stamps(own, noted)
    return join_casts([cast for own in casts for cast in own]).assign_attrs(
        source_format=", ".join(dict.fromkeys(formats)),
        reading_notes=summarise(zip(files, notes, strict=True)),
    )


def read_casts(file: SourceFile, settings: CastFormat) -> tuple[str, list[Cast], Notes]:
    """One file's format, its casts in bins, and the decisions taken."""
    with OpenFile(file) as opened:
        name, casts, notes = read_as("casts", opened, settings)
    screened = [screen(cast, notes) for cast in casts if not np.isnat(cast.time)]
    casts = [cast for cast, _ in screened]
    if dropped := [sample for _, own in screened for sample in own]:
        notes.doubt(
            f"Samples that are all zero, or far from their neighbours, are dropped: {some_of(dropped)}."
        )
    usable = [in_bins(cast, settings.bin_size, file) for cast in casts if cast.depth.size >= 3]
    if not usable:
        raise InputError(
            f"{file}: holds no cast with three samples of a possible temperature and salinity. Check it, "
            "and `units`."
        )
    if len(usable) < len(casts):
        notes.doubt(f"{len(casts) - len(usable)} casts have fewer than three good samples, and are dropped.")
    notes.add(f"Samples are averaged into bins of {settings.bin_size:g} m (`bin_size`).")
    return name, usable, notes


def doubt_shared_stamps(casts: Sequence[Cast], notes: Notes) -> None:
    """Say which casts of a file `join_casts` leaves out."""
    firsts = {cast.time: cast for cast in reversed(casts)}
    if others := [str(cast) for cast in casts if firsts[cast.time] is not cast]:
        notes.doubt(
            f"Of casts with one time stamp only the first is used, which leaves out {some_of(others)}. "
            "Give each its time of day, or keep one station."
        )


def join_casts(casts: Sequence[Cast]) -> xr.Dataset:
    """Binned casts on one set of levels, in order of time. Of casts with one stamp, the first is kept."""
    time, kept = np.unique(np.array([cast.time for cast in casts], "datetime64[ns]"), return_index=True)
    depth = np.unique(np.concatenate([cast.depth for cast in casts]))
    fields = np.full((2, time.size, depth.size), np.nan)
    for row, index in enumerate(kept):
        fields[:, row, np.searchsorted(depth, casts[index].depth)] = (
            casts[index].temperature,
            casts[index].salinity,
        )
    ds = xr.Dataset(
        {"temperature": (("cast", "z"), fields[0]), "salinity": (("cast", "z"), fields[1])},
        {"time": ("cast", time), "z": 0.0 - depth},
    )
    for name in ("lat", "lon"):
        values = np.array([getattr(casts[index], name) for index in kept], float)
        ds = ds.assign_coords({name: ("cast", values)}) if np.isfinite(values).any() else ds
    return describe(ds, VARIABLES)
