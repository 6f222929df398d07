"""What each file of temperature and salinity holds, as far as planning must know it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from velproj.core.errors import AmbiguousInput, InputError, UnreachableInput, collecting_damage
from velproj.kernels.layers import potential_density
from velproj.readers import casts
from velproj.readers.casts.cast import Cast, some_of
from velproj.readers.cf.cycles import MapTime
from velproj.readers.files import SourceFile
from velproj.readers.netcdf import is_netcdf, open_netcdf
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile, is_dataset
from velproj.readers.positions import box_around
from velproj.readers.registry import Format, ManualRow, recognises
from velproj.readers.seawater import Seawater
from velproj.readers.stratification.fields import GridField, find_fields
from velproj.settings.stratification import StratificationSettings

_LARGE_INVERSION = 0.5  # kg m-3: far more than overturns and a sensor's lag give


@dataclass(frozen=True)
class FieldMaps:
    """Some maps of a file's temperature or salinity."""

    role: str
    grid: str
    times: tuple[MapTime, ...]


@dataclass(frozen=True)
class ProfileSource:
    """A file, with those of its maps that are wanted. One without maps holds casts."""

    file: SourceFile
    maps: tuple[FieldMaps, ...] = ()

    def __str__(self) -> str:
        return str(self.file)

    @property
    def signature(self) -> str:
        """Changes whenever the file is rewritten."""
        return self.file.signature

    @classmethod
    def from_scan(cls, file: SourceFile, scan: dict[str, Any]) -> "ProfileSource":
        """With all of its maps."""
        maps = (
            FieldMaps(field["role"], field["grid"], tuple(MapTime(*row) for row in field["times"]))
            for field in scan.get("fields", ())
        )
        return cls(file, tuple(maps))


def scan_source(settings: StratificationSettings, file: SourceFile) -> dict[str, Any]:
    """As JSON: the `box` and `doubts` of a file, and its `fields`, or its `casts` by column."""
    notes = Notes()
    scan = _scan_grid(settings, file, notes) if is_netcdf(file) else None
    if scan is None:
        found, notes = placed_casts(file, settings)
        _doubt_inversions(found, notes)
        lat, lon = np.array([(cast.lat, cast.lon) for cast in found]).T
        columns = {
            "day": [str(cast.time.astype("datetime64[D]")) for cast in found],
            "lat": lat.tolist(),
            "lon": lon.tolist(),
            "top": [float(cast.depth[0]) for cast in found],
            "bottom": [float(cast.depth[-1]) for cast in found],
        }
        scan = {"casts": columns, "box": list(box_around(lat, lon))}
    return scan | {"doubts": [line for line, is_doubt in notes.lines.items() if is_doubt]}


def placed_casts(file: SourceFile, settings: StratificationSettings) -> tuple[list[Cast], Notes]:
    """The casts of a file that have a position, their own or else that of the settings."""
    _, found, notes = casts.read_casts(file, settings.model_copy(update={"lat": None, "lon": None}))
    placed = []
    for cast in found:
        lat, lon = (
            own if np.isfinite(own) or given is None else given
            for own, given in ((cast.lat, settings.lat), (cast.lon, settings.lon))
        )
        if abs(lat) <= 90 and abs(lon) <= 360:
            placed.append(replace(cast, lat=float(lat), lon=float(lon)))
    if not placed:
        raise AmbiguousInput(f"{file}: the casts have no position. Set `lat` and `lon` in [stratification].")
    if len(placed) < len(found):
        notes.doubt("Casts without a position are left out. Set `lat` and `lon` to place them.")
    return placed, notes


def _doubt_inversions(found: list[Cast], notes: Notes) -> None:
    large = []
    for cast in found:
        density = potential_density(cast.depth, cast.temperature, cast.salinity)
        lack = np.maximum.accumulate(density) - density
        if lack.max() > _LARGE_INVERSION:
            large.append(f"by {lack.max():.1f} kg m-3 at {cast.depth[lack.argmax()]:g} m in {cast}")
    if large:
        notes.doubt(
            f"Water is lighter than that above it: {some_of(large)}. Such inversions are mixed out, which "
            "removes the stratification around them. Check those samples."
        )


def _scan_grid(settings: StratificationSettings, file: SourceFile, notes: Notes) -> dict[str, Any] | None:
    """The scan of a NetCDF file, or None if it is for the reader of casts."""
    try:
        with open_netcdf(file, raw_times=True) as ds:
            fields = find_fields(ds, file, settings, notes)
            scans = [_scan_field(role, field) for role, field in fields.items()]
    except AmbiguousInput:
        if _holds_casts(file):
            return None
        raise
    if not fields:
        if settings.columns or _holds_casts(file):
            return None
        raise AmbiguousInput(
            f"{file}: holds neither casts nor a latitude-longitude grid of temperature or salinity that "
            'is known as such. Leave it out, or name them, as in `columns = {temperature = "T"}`.'
        )
    field = next(iter(fields.values()))
    # A mooring may pose as a grid of one node, and only the reader of casts heeds its flags.
    is_point, first = field.lat.size == field.lon.size == 1, MapTime(*scans[0]["times"][0])
    if is_point and first.kind == "dated" and _holds_casts(file):
        return None
    return {"fields": scans, "box": list(box_around(field.lat, field.lon))}


def _scan_field(role: str, field: GridField) -> dict[str, Any]:
    Seawater.of(*((field.attrs, {}) if role == "temperature" else ({}, field.attrs)), field.file)
    if not (times := field.times()):
        raise InputError(f"{field.file}: has no valid time stamp. Download it again.")
    return {"role": role, "grid": field.grid_key, "times": list(map(list, times))}


def _holds_casts(file: SourceFile) -> bool:
    with collecting_damage([]):  # times that are no dates, as an atlas has, are not those of casts
        return recognises("casts", file)
    return False


def _holds_maps(opened: OpenFile) -> bool:
    """Whether the file holds temperature or salinity on the levels of a grid. Casts are a kind apart."""
    settings = StratificationSettings.model_validate({"url": opened.file.url})
    with open_netcdf(opened.file, raw_times=True) as ds:
        try:
            fields = find_fields(ds, opened.file, settings, Notes())
        except UnreachableInput:
            raise
        except InputError:
            return False
    return any(field.lat.size * field.lon.size > 1 for field in fields.values())


FORMAT = Format(
    manual=[
        ManualRow(
            "CTD casts; an atlas or a model in NetCDF or Zarr",
            "temperature and salinity on depths or plain sigma levels",
            "see [Stratification](formats.md#stratification)",
        )
    ],
    matches=is_dataset,
    read=lambda opened, settings: scan_source(settings, opened.file),
    holds=_holds_maps,
)
