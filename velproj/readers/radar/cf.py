"""Totals in NetCDF and Zarr: HFRNet, MARACOOS, the European node, IMOS, ERDDAP and home-made files."""

import re
from collections import Counter
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.cf.clock import find_time, in_utc
from velproj.readers.cf.names import find_variable, named_variable
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.notes import Notes
from velproj.readers.opened import is_dataset
from velproj.readers.positions import find_position, read_window, within
from velproj.readers.radar.cf_layout import find_layout
from velproj.readers.radar.cf_variables import RadarVariables, choose_variables, find_velocities
from velproj.readers.radar.points import is_series, read_series
from velproj.readers.radar.statement import in_dataset
from velproj.readers.radar.totals import (
    NO_TIME,
    OPTIONAL_FIELDS,
    Fields,
    GriddedTotals,
    ListedTotals,
    as_seconds,
    creation_seconds,
    on_uneven_axes,
)
from velproj.readers.registry import Format, ManualRow
from velproj.settings.radar import RadarSettings

LONG_MEAN = "a mean over a day or more"
_MEAN_WORDS = re.compile(
    r"25[ _-]?(hr|hour|h)[ _-]?(av|mean|running)|(month|annual|year)(ly)?[ _-]average", re.I
)


def holds_totals(ds: xr.Dataset) -> bool:
    """Whether the dataset has currents at more than one place, or a series of them at one level."""
    u = next(iter(find_velocities(ds)[0]), None)
    lat = u and _find_position(ds, "latitude", ds.variables[u].dims)
    lon = u and _find_position(ds, "longitude", ds.variables[u].dims)
    if not (u and lat and lon):
        return False
    spanned = {*ds.variables[lat].dims, *ds.variables[lon].dims}
    if any(ds.sizes[dim] > 1 and str(dim).lower() != "time" for dim in spanned):
        return True
    # A weather station may call its wind u and v too.
    labels = f"{list(ds.variables)} {ds.variables[u].attrs} {ds.attrs.get('title')}"
    return sum(size > 1 for size in ds.variables[u].shape) == 1 and "wind" not in labels.lower()


def read_cf(
    ds: xr.Dataset, file: SourceFile, settings: RadarSettings, container: str
) -> GriddedTotals | ListedTotals:
    """The totals of an open dataset. Maps are read later, so it has to stay open."""
    chosen = choose_variables(ds, settings, file)
    velocity = ds.variables[chosen.fields["u"][0]]
    lat, lon = (_position(ds, role, velocity, settings, file) for role in ("lat", "lon"))
    notes = Notes()
    time = _time(ds, velocity, settings, file, notes)
    notes.warn("[radar]")  # not by file: an archive may have a hundred thousand
    chosen.notes += notes
    if time.ndim and len({*lat.dims, *lon.dims} - set(time.dims)) == 2:  # positions repeated at every time
        lat, lon = (position.isel({time.dims[0]: 0}, missing_dims="ignore") for position in (lat, lon))
    spanned = list(dict.fromkeys((*lat.dims, *lon.dims)))
    if len(spanned) > 2 or (len(spanned) == 2 and set(time.dims) & set(spanned)):
        raise InputError(
            f"{file}: the positions, on {spanned}, are not a fixed grid. Put the vectors on one."
        )
    surface = _surface_levels(
        ds, [dim for dim in velocity.dims if dim not in (*spanned, *time.dims)], chosen, file
    )
    seconds = as_seconds(time.values)
    if (seconds == NO_TIME).all():
        raise InputError(f"{file}: has no valid time stamp. Download it again, or leave it out.")
    common: dict[str, Any] = {
        "format": f"{_network(ds, chosen)} {container}",
        "created": _created(ds, file),
        "skipped": LONG_MEAN if _is_long_mean(ds, time, file) else None,
        "fields": tuple(name for name in OPTIONAL_FIELDS if name in chosen.fields),
        "notes": chosen.notes,
        "dropped": Counter(),
        "statement": partial(in_dataset, ds, surface),
    }

    def variable(name: str) -> xr.Variable:
        return ds.variables[name].isel(surface, missing_dims="ignore")

    if is_series(lat, lon, time):
        return read_series(
            variable, chosen, (time, lat, lon), settings.bbox, file, common | {"seconds": seconds}
        )
    if bool(lat.ndim) != bool(lon.ndim):
        raise InputError(
            f"{file}: only one of latitude and longitude lies along the velocities' dimensions "
            f"{velocity.dims}. Name them in [radar] columns, or leave the file out."
        )
    if len(spanned) == 1:
        sizes = {dim: ds.sizes[dim] for dim in (*time.dims, *spanned)}
        if np.prod(list(sizes.values()), dtype=float) > MAX_GRID_CELLS:
            raise InputError(f"{file}: lists over {MAX_GRID_CELLS:,} vectors, the limit. Split the file.")
        stamps, map_index = np.unique(seconds, return_inverse=True)
        north, east, map_index = (
            item.set_dims(sizes).values.ravel()
            for item in (lat.astype(float), lon.astype(float), time.copy(data=map_index.reshape(time.shape)))
        )
        inside = within(north, east, settings.bbox)
        values = chosen.read(
            lambda name: variable(name).set_dims(sizes).values.ravel(), inside, common["dropped"]
        )
        listed = ListedTotals(
            seconds=stamps, lat=north, lon=east, map_index=map_index, values=values, **common
        )
        return on_uneven_axes(listed, settings.bbox) or listed

    layout = find_layout(lat, lon, settings.bbox, file)

    def read(maps: np.ndarray, rows: slice, columns: slice) -> Fields:
        time_dim = time.dims[0] if time.ndim else "one time"
        window = {time_dim: maps, layout.dims[0]: layout.rows[rows], layout.dims[1]: layout.columns[columns]}
        curved = layout.lat.ndim == 2
        inside = (
            within(layout.lat[rows, columns], layout.lon[rows, columns], settings.bbox) if curved else True
        )
        return chosen.read(lambda name: read_window(variable(name), window), inside, common["dropped"])

    return GriddedTotals(
        seconds=seconds, lat=layout.lat, lon=layout.lon, extent=layout.extent, read=read, **common
    )


def _find_position(ds: xr.Dataset, kind: str, dims: tuple[Hashable, ...]) -> str | None:
    """The position along these dimensions, or else the single one of a series."""
    if found := find_position(ds, kind, dims):
        return found
    single = {name: item.set_dims("point") for name, item in ds.variables.items() if not item.ndim}
    return find_position(xr.Dataset(single), kind, ["point"])


def _position(
    ds: xr.Dataset, role: str, velocity: xr.Variable, settings: RadarSettings, file: SourceFile
) -> xr.Variable:
    kind = "latitude" if role == "lat" else "longitude"
    name = named_variable(ds, role, settings.columns, file) or _find_position(ds, kind, velocity.dims)
    if name is None or not set(ds.variables[name].dims) <= set(velocity.dims):
        raise InputError(
            f"{file}: no {kind} lies along the velocities' dimensions {velocity.dims}. Name it in "
            "[radar] columns, or leave the file out."
        )
    return ds.variables[name].to_base_variable()


def _time(
    ds: xr.Dataset, velocity: xr.Variable, settings: RadarSettings, file: SourceFile, notes: Notes
) -> xr.Variable:
    """The dates in UTC, on one of the velocities' dimensions or as a single value."""
    name = (
        find_time(ds, velocity.dims, settings.columns, file)
        or named_variable(ds, "time", settings.columns, file)
        or find_variable(ds, ["time"])
    )
    if name is None:
        first, last = (creation_seconds(ds.attrs.get(f"time_coverage_{edge}")) for edge in ("start", "end"))
        if first and last:
            return xr.Variable((), np.datetime64((first + last) // 2, "s"))
    time = ds.variables[name].to_base_variable() if name else None
    if not name or time is None or (time.size > 1 and (time.ndim > 1 or time.dims[0] not in velocity.dims)):
        raise InputError(f"{file}: has no time for its maps. Name it in [radar] columns, or add one.")
    has_offset = False
    if time.dtype.kind in "OSUT":
        texts = time.values.ravel().astype(str)
        has_offset = any(re.search(r"\d:\d\d(\.\d*)? ?(Z|[-+]\d)", text) for text in texts)
        dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        time = xr.Variable(time.dims, dates.tz_localize(None).to_numpy().reshape(time.shape))
    if time.dtype.kind != "M":
        raise InputError(
            f"{file}: {name} has the units {time.attrs.get('units')!r}, which give no dates. "
            "Write them as in 'hours since 2020-01-01'."
        )
    if not has_offset:
        time = time.copy(
            data=in_utc(time.values.ravel(), ds, name, settings, file, notes).reshape(time.shape)
        )
    return time if time.ndim == 1 and time.dims[0] in velocity.dims else time.squeeze()


def _surface_levels(
    ds: xr.Dataset, dims: list[Hashable], chosen: RadarVariables, file: SourceFile
) -> dict[Hashable, int]:
    levels: dict[Hashable, int] = dict.fromkeys(dims, 0)
    for dim in dims:
        if ds.sizes[dim] == 1:
            continue
        if dim not in ds.variables or not re.match(r"z$|dep|lev|alt|height", str(dim).lower()):
            raise InputError(
                f"{file}: the velocities have {ds.sizes[dim]} values along {dim}. Keep one of them."
            )
        levels[dim] = int(np.argmin(np.abs(ds.variables[dim].values)))
        chosen.notes.append(
            f"level: {dim} = {ds.variables[dim].values[levels[dim]]:g}, the nearest to the surface"
        )
    return levels


def _network(ds: xr.Dataset, chosen: RadarVariables) -> str:
    name = chosen.fields["u"][0].upper()
    if name in ("EWCT", "UCUR"):
        return "European node" if name == "EWCT" else "IMOS"
    if chosen.normalized_errors or "MARACOOS" in str(ds.attrs.get("title")):
        return "MARACOOS"
    return "HFRNet" if find_variable(ds, ["dopx", "hdop"]) else "CF"


def _created(ds: xr.Dataset, file: SourceFile) -> int:
    """When the file was last made. HFRNet rewrites an hour under a name that ends in that date."""
    if in_name := re.search(r"_c(\d{8})(\d{6})\d?(\.\w+)*$", file.url):
        return creation_seconds(f"{in_name[1]}T{in_name[2]}")
    keys = ("date_created", "date_modified", "date_update")
    return max((creation_seconds(ds.attrs[key]) for key in keys if key in ds.attrs), default=0)


def _is_long_mean(ds: xr.Dataset, time: xr.Variable, file: SourceFile) -> bool:
    labels = (file.url.rsplit("/", 1)[-1], ds.attrs.get("title"), ds.attrs.get("id"))
    if any(_MEAN_WORDS.search(str(label)) for label in labels):
        return True
    bounds = ds.variables.get(str(time.attrs.get("bounds")))
    if bounds is None or bounds.dtype.kind != "M" or bounds.size < 2 or bounds.shape[-1] != 2:
        return False
    begin, end = bounds.values.reshape(-1, 2)[0]
    return bool(end - begin >= np.timedelta64(23, "h"))


FORMAT = Format(
    manual=[
        ManualRow(
            "HFRNet NetCDF, old and new names",
            "`u`, `v`; `dopx`, `dopy` in either case",
            "`hdop`, or the length of the two, at most 1.25; 25-hour means are passed over",
        ),
        ManualRow(
            "MARACOOS NetCDF",
            "`u`, `v` in cm/s or m/s",
            "`qc_primary_flag` and `qc_operator_flag` 1 or 2; normalised `u_err`, `v_err` at most 0.6",
        ),
        ManualRow(
            "European node, Copernicus",
            "`EWCT`, `NSCT`; errors `EWCS`, `NSCS`",
            "`QCflag` 1 or 2; `GDOP` at most 2 where no `GDOP_QC` holds the site's own limit",
        ),
        ManualRow(
            "IMOS NetCDF or Zarr, on axes or on I, J",
            "`UCUR`, `VCUR`; errors `UCUR_sd`, `VCUR_sd`",
            "flags 1 or 2; `GDOP` is an angle, kept from 30 to 150 degrees",
        ),
        ManualRow(
            "other NetCDF 3, 4 or Zarr",
            "currents by usual or standard name; axes in any order, 2-D positions, or a list of points; "
            "the top level",
            "flags in `ancillary_variables`, by their `flag_meanings`",
        ),
    ],
    matches=is_dataset,
    read=lambda opened, settings: read_cf(
        opened.dataset, opened.file, settings, "Zarr" if opened.file.is_zarr else "NetCDF"
    ),
    holds=lambda opened: holds_totals(opened.dataset),
)
