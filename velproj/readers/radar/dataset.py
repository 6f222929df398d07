"""`open_radar`: any number of totals files as one dataset."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import InputError, VelprojWarning, collecting_damage
from velproj.readers.files import Paths, SourceFile, find_files
from velproj.readers.positions import Box
from velproj.readers.radar.block import as_dataset, read_block
from velproj.readers.radar.grid import RadarGrid, Scanned
from velproj.readers.radar.mosaic import RadarPlan, count_dropped, plan_mosaic
from velproj.readers.radar.scan import RadarScan, scan_file
from velproj.readers.radar.sensing import given_sensing, stated_sensing
from velproj.readers.radar.totals import Fields
from velproj.readers.records import as_time
from velproj.settings.radar import RadarSettings
from velproj.settings.tables import from_arguments

_EAGER_VALUES = 25_000_000  # of one variable
_CHUNK_VALUES = 4_000_000


def open_radar(
    url: Paths,
    *,
    bbox: Box | None = None,
    start: Any = None,
    end: Any = None,
    lazy: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read HF-radar totals of any known format, after quality control, onto one grid and a regular time axis.

    Args:
        url: A path, URL or glob, or a list of them.
        bbox: West, south, east, north, in degrees.
        start, end: The period; `start` is included and `end` is not.
        lazy: Whether to give Dask arrays. By default a record of over 25 million values does. Either way,
            every file is read once to find the grid.
        storage_options: Options for fsspec.
        options: Other keys of [radar], such as `max_dilution`, `units` and `columns`.

    Returns:
        `u` and `v` in m s-1, with `u_error`, `v_error`, `dilution_u` and `dilution_v` where the files have
        them, on (time, lat, lon), or on (time, y, x) if the grid is curvilinear. Series at separate points
        come on (time, y, point), in one row. A damaged file among others is left out with a warning.
        The attributes `sensing_depth` (m) and `radar_frequency` (MHz) are there
        if the files or the option `frequency` give them.
    """
    settings = from_arguments(RadarSettings, url=url, storage_options=storage_options, bbox=bbox, **options)
    return read_radar(settings, start=as_time(start, "start"), end=as_time(end, "end"), lazy=lazy)


def read_radar(
    settings: RadarSettings,
    *,
    start: np.datetime64 | None = None,
    end: np.datetime64 | None = None,
    lazy: bool | None = None,
    files: list[SourceFile] | None = None,
) -> xr.Dataset:
    """`open_radar`, from a section of the config."""
    scans, problems = _scan_all(files or find_files(settings.url, settings.storage_options), settings)
    plan = plan_mosaic(scans, settings, start=start, end=end)
    time, cells = plan.time.astype("datetime64[ns]"), plan.grid.shape[0] * plan.grid.shape[1]
    if len(time) * cells > _EAGER_VALUES if lazy is None else lazy:
        values = _lazy_values(plan, settings, max(1, _CHUNK_VALUES // cells))
    else:
        values = _read_values(plan.scanned, plan.grid, time, settings)
    ds = as_dataset(values, plan.grid, time)
    ds.attrs["source_format"] = ", ".join(dict.fromkeys(scan.format for _, scan in plan.scanned))
    notes = _notes(plan, settings)
    sensing = given_sensing(settings) or stated_sensing((file, scan.statement) for file, scan in plan.scanned)
    if sensing:
        ds.attrs["sensing_depth"] = sensing.depth
        if sensing.frequency:
            ds.attrs["radar_frequency"] = sensing.frequency
        notes.append(f"sensing depth: {sensing.depth:g} m, from {sensing.source}")
    ds.attrs["reading_notes"] = "\n".join([*notes, *(f"left out: {text}" for text in problems)])
    return ds


def _scan_all(
    files: list[SourceFile], settings: RadarSettings
) -> tuple[dict[SourceFile, RadarScan], list[str]]:
    scans = {}
    errors: list[InputError] = []
    for file in files:
        with collecting_damage(errors):
            scans[file] = scan_file(file, settings, with_statement=settings.frequency is None)
    if not scans:
        raise (
            errors[0]
            if len(errors) == 1
            else InputError(f"None of {len(errors)} files can be read. {errors[0]}")
        )
    for problem in errors:
        warnings.warn(f"{problem} The other files are read.", VelprojWarning, stacklevel=4)
    return scans, [str(problem) for problem in errors]


def _read_values(
    scanned: list[Scanned], grid: RadarGrid, time: np.ndarray, settings: RadarSettings
) -> Fields:
    block, problems = read_block(scanned, grid, time, settings)
    for problem in problems:
        warnings.warn(f"{problem} Its maps are left empty.", VelprojWarning, stacklevel=4)
    return {str(name): field.values for name, field in block.items()}


def _lazy_values(plan: RadarPlan, settings: RadarSettings, length: int) -> Fields:
    import dask
    import dask.array

    grid, time = plan.grid, plan.time
    pieces: dict[str, list[Any]] = {name: [] for name in ("u", "v", *grid.fields)}
    for first in range(0, len(time), length):
        times = time[first : first + length]
        block = dask.delayed(partial(_read_values, plan.files_for(times), grid, times, settings))()
        for name, chunks in pieces.items():
            chunks.append(dask.array.from_delayed(block[name], (len(times), *grid.shape), "float32"))
    return {name: dask.array.concatenate(chunks) for name, chunks in pieces.items()}


def _notes(plan: RadarPlan, settings: RadarSettings) -> list[str]:
    notes = list(dict.fromkeys(note for _, scan in plan.scanned for note in scan.notes))
    if plan.grid.lattice:
        notes.append(
            f"grid: implied by the listed points, with rows {plan.grid.lattice.cell_size / 1000:.3g} km apart"
        )
    if plan.grid.is_series:
        places = "; ".join(
            f"{lon:.4f},{lat:.4f}" for lon, lat in zip(plan.grid.lon[0], plan.grid.lat[0], strict=True)
        )
        notes.append(f"grid: none; these are series at separate points, in this order: {places}")
    stamps = np.concatenate([scan.seconds() for _, scan in plan.scanned])
    if repeated := len(stamps) - len(np.unique(stamps)):
        notes.append(f"time: {repeated} stamps are repeated; the file that was made last is used")
    partly = " (of a long file, only the first maps are counted)" if settings.crop == "box" else ""
    notes.append(f"vectors: {sum(scan.vectors for _, scan in plan.scanned):,} kept in the files{partly}")
    notes += [f"dropped: {count:,} {reason}" for reason, count in count_dropped(plan.scanned).items()]
    return [*notes, *plan.notes]
