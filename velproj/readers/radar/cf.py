"""Totals in NetCDF and Zarr: HFRNet, MARACOOS, the European node, IMOS, ERDDAP and home-made files."""

import re
from collections import Counter
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.cf.clock import find_time, no_time, time_bounds, utc_times, with_stated_time
from velproj.readers.cf.decoding import dates_in_text
from velproj.readers.cf.levels import surface_level
from velproj.readers.cf.names import find_variable, named_variable
from velproj.readers.cf.places import find_position, runs_along_grid, with_positions
from velproj.readers.cf.ragged import without_lone_instance
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.notes import Notes
from velproj.readers.opened import is_dataset
from velproj.readers.positions import read_window, within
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
    ds = with_positions(ds, u, "") if u else ds
    lat = u and find_position(ds, "latitude", ds.variables[u].dims, or_single=True)
    lon = u and find_position(ds, "longitude", ds.variables[u].dims, or_single=True)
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
    ds = without_lone_instance(ds)
    chosen = choose_variables(ds, settings, file)
    u = chosen.fields["u"][0]
    ds, velocity = with_positions(ds, u, file), ds.variables[u]
    if "u" not in settings.columns and runs_along_grid(ds, u):
        raise InputError(
            f"{file}: {u} runs along the grid, by its standard name or its grid mapping. If that is "
            "eastward, name it in [radar] columns; if not, rotate the vectors first."
        )
    lat, lon = (_position(ds, role, velocity, settings, file) for role in ("lat", "lon"))
    notes = Notes()
    time, bounds = _time(ds, u, settings, file, notes)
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
        "skipped": LONG_MEAN if _is_long_mean(ds, bounds, file) else None,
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


def _position(
    ds: xr.Dataset, role: str, velocity: xr.Variable, settings: RadarSettings, file: SourceFile
) -> xr.Variable:
    kind = "latitude" if role == "lat" else "longitude"
    name = named_variable(ds, role, settings.columns, file) or find_position(
        ds, kind, velocity.dims, or_single=True
    )
    if name is None or not set(ds.variables[name].dims) <= set(velocity.dims):
        raise InputError(
            f"{file}: no {kind} lies along the velocities' dimensions {velocity.dims}. Name it in "
            "[radar] columns, or leave the file out."
        )
    return ds.variables[name].to_base_variable()


def _time(
    ds: xr.Dataset, u: str, settings: RadarSettings, file: SourceFile, notes: Notes
) -> tuple[xr.Variable, np.ndarray | None]:
    """The dates in UTC, on one of the velocities' dimensions or as a single value; and their bounds."""
    dims, named = ds.variables[u].dims, named_variable(ds, "time", settings.columns, file)
    if named and (dates := dates_in_text(ds.variables[named])) is not None:
        ds = ds.assign({named: dates})
    if not (name := find_time(ds, dims, settings.columns, file)) and not named:
        ds = with_stated_time(ds, notes)
        name = find_time(ds, dims, {}, file)
    if not name:
        raise no_time(ds, u, file)
    along = [dim for dim in ds.variables[name].dims if dim in dims][:1]
    stamps = utc_times(ds, name, u, settings, file, notes)
    return xr.Variable(along, stamps if along else stamps[0]), time_bounds(ds, name)


def _surface_levels(
    ds: xr.Dataset, dims: list[Hashable], chosen: RadarVariables, file: SourceFile
) -> dict[Hashable, int]:
    levels = {}
    for dim in dims:
        if (level := surface_level(ds, dim)) is None:
            raise InputError(
                f"{file}: the velocities have {ds.sizes[dim]} values along {dim}. Keep one of them."
            )
        levels[dim] = level
        if ds.sizes[dim] > 1:
            chosen.notes.append(
                f"level: {dim} = {ds.variables[dim].values[level]:g}, the nearest to the surface"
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


def _is_long_mean(ds: xr.Dataset, bounds: np.ndarray | None, file: SourceFile) -> bool:
    labels = (file.url.rsplit("/", 1)[-1], ds.attrs.get("title"), ds.attrs.get("id"))
    if any(_MEAN_WORDS.search(str(label)) for label in labels):
        return True
    return bounds is not None and bool(np.diff(bounds.reshape(-1, 2)[0]) >= np.timedelta64(23, "h"))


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
