"""Harmonic constants of tide gauges: CO-OPS replies, the open tide database's JSON, and plain tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any
from unicodedata import normalize

import numpy as np
import xarray as xr

from velproj.core.errors import ConfigError, InputError
from velproj.core.variables import describe
from velproj.core.variables.gauges import VARIABLES
from velproj.kernels.tides import noaa
from velproj.readers.coops import is_json, parse_json, station_of
from velproj.readers.files import Paths, SourceFile, find_files
from velproj.readers.notes import Notes, summarise
from velproj.readers.opened import OpenFile, is_plain
from velproj.readers.phases import foreman_over_noaa, stated_convention, to_greenwich
from velproj.readers.registry import Format, ManualRow, read_as
from velproj.readers.series import convert
from velproj.readers.stations import (
    Station,
    id_from_name,
    identify,
    middle,
    read_stations,
    require_position,
    station_coords,
    stations_in,
)
from velproj.readers.table import parse_table
from velproj.settings.gauges import GaugeOptions, GaugeSettings
from velproj.settings.tables import from_arguments

_NAME = ("constituent(_name)?|const|con|tide|wave|darwin", "name")
_AMPLITUDE = ("amplitude|amp|ampl", "h|a")
_PHASE = (r"(phase|pha)(_lag)?_(gmt|utc|greenwich)|greenwich_phase(_lag)?", "phase(_lag)?|pha|g")
_LARGEST = 10.0  # m; Fundy's M2 is under 6


@dataclass(frozen=True)
class _Constants:
    station: Station
    names: list[str]
    values: np.ndarray  # amplitude, phase and speed, on (3, constituent)
    convention: str = "noaa"
    lat: float = np.nan  # for Foreman's nodal corrections, which need no longitude


def open_harmonics(
    url: Paths, stations: Any = None, *, storage_options: Mapping[str, Any] | None = None, **options: Any
) -> xr.Dataset:
    """Read harmonic constants from CO-OPS `harcon.json` replies, tide-database JSON or plain tables.

    Args:
        url: A path, URL or glob, or a list of them.
        stations: A table of id, lat and lon for files that lack them; the id is found in each file's path.
        storage_options: Options for fsspec.
        options: Other keys of [gauges], such as `units` and `columns`.

    Returns:
        `amplitude` (m), `phase` (degrees, Greenwich) and `speed` (degrees an hour, NaN where a file gives
        none) on (`station`, `constituent`). A constituent that a station lacks has amplitude 0.
    """
    settings = from_arguments(
        GaugeSettings, harmonics=url, stations=stations, storage_options=storage_options, **options
    )
    return read_harmonics(settings, need_positions=stations is not None)


def read_harmonics(settings: GaugeSettings, *, need_positions: bool = True) -> xr.Dataset:
    """As `open_harmonics`, from the settings."""
    if not settings.harmonics:
        raise ConfigError("[gauges] names no files of constants. Set `harmonics`.")
    listed = read_stations(settings.stations, settings.storage_options)
    # Beside observed levels, the section's units, columns and position describe those.
    options = GaugeOptions() if settings.observed else settings
    found: dict[str, _Constants] = {}
    formats, notes = [], []
    for file in find_files(settings.harmonics, settings.storage_options):
        with OpenFile(file) as opened:
            kind, own, decisions = read_as("harmonics", opened, options)
        formats.append(kind)
        notes.append((file, decisions))
        for constants in own:
            station = identify(constants.station, file, options, listed, id_from_name(file))
            constants = _without_mean(constants, decisions)
            _check(constants, file)
            if need_positions:
                require_position(station, file)
            if station.id in found:
                raise InputError(
                    f"{file}: a second set of constants for station {station.id}. Keep one of them."
                )
            found[station.id] = replace(constants, station=station)
    ordered = [found[key] for key in sorted(found)]
    lat = [own.lat if own.station.lat is None else own.station.lat for own in ordered]
    is_foreman = all(own.convention == "foreman" for own in ordered) and np.isfinite(lat).all()
    ds = _assemble(ordered if is_foreman else [_as_noaa(own, notes[0][1]) for own in ordered])
    if is_foreman:
        ds = ds.assign_coords(lat=ds["lat"].copy(data=lat)).assign_attrs(convention="foreman")
    return ds.assign_attrs(source_format=", ".join(dict.fromkeys(formats)), reading_notes=summarise(notes))


def _without_mean(constants: _Constants, notes: Notes) -> _Constants:
    is_mean = np.isin(constants.names, noaa.MEAN_LEVEL)
    for name in np.array(constants.names)[is_mean]:
        notes.doubt(f"{name} is the mean level, and is left out: the tide is predicted about its mean.")
    names = [name for name in constants.names if name not in noaa.MEAN_LEVEL]
    return replace(constants, names=names, values=constants.values[:, ~is_mean])


def _as_noaa(constants: _Constants, notes: Notes) -> _Constants:
    """A dataset has one convention, and Foreman's needs a latitude. Otherwise his phases are turned."""
    values = constants.values.copy()
    for at, name in enumerate(constants.names):
        if constants.convention == "foreman" and name in noaa.TWOFOLD:
            ratio = foreman_over_noaa(name)
            values[:, at] = (
                values[0, at] * abs(ratio),
                values[1, at] - np.angle(ratio, deg=True),
                noaa.speed(name),
            )
            notes.add(f"The phase of {name} at {constants.station.id} is turned to NOAA's definition.")
    return replace(constants, values=values)


def _assemble(found: list[_Constants]) -> xr.Dataset:
    names = list(dict.fromkeys(name for constants in found for name in constants.names))
    values = np.zeros((3, len(found), len(names)))
    values[2] = np.nan
    for row, constants in enumerate(found):
        values[:, row, [names.index(name) for name in constants.names]] = constants.values
    values[1] %= 360
    variables = {
        name: (("station", "constituent"), own)
        for name, own in zip(("amplitude", "phase", "speed"), values, strict=True)
    }
    coords = {**station_coords([constants.station for constants in found]), "constituent": names}
    return describe(xr.Dataset(variables, coords), VARIABLES)


def _check(constants: _Constants, file: SourceFile) -> None:
    amplitude, phase, _ = constants.values
    if not constants.names:
        raise InputError(f"{file}: holds no constituent. Leave it out of `harmonics`.")
    for at, name in enumerate(constants.names):
        if not name or constants.names.index(name) != at:
            raise InputError(f"{file}: the constituent {name!r} is unnamed or comes twice. Correct the file.")
        if not (0 <= amplitude[at] <= _LARGEST and abs(phase[at]) <= 720):
            raise InputError(
                f"{file}: {name} has amplitude {amplitude[at]:g} m and phase {phase[at]:g}, which cannot be. "
                "Correct them, or set `units`."
            )


def _from_json(text: str, file: SourceFile, options: GaugeOptions) -> tuple[str, list[_Constants], Notes]:
    document, notes = parse_json(text, file), Notes()
    document = document if isinstance(document, dict) else {}
    is_coops = "HarmonicConstituents" in document
    rows = document.get("HarmonicConstituents" if is_coops else "harmonic_constituents")
    if not rows:
        raise InputError(f"{file}: holds no harmonic constants. Leave it out of `harmonics`.")
    stated = document.get("units", None if is_coops else "m")
    factor = convert("amplitude", stated, options.unit_of("amplitude"), "length", file, notes)
    try:
        names = [row["name"].strip().upper() for row in rows]
        phase = (
            "phase_GMT"
            if is_coops or "phase_GMT" in rows[0]
            else "phase_UTC"
            if "phase_UTC" in rows[0]
            else "phase"
        )
        values = np.array([(row["amplitude"], row[phase], row.get("speed")) for row in rows], dtype=float).T
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{file}: each constituent needs a name, an amplitude and a Greenwich phase ({error!r}). "
            "Download it again."
        ) from None
    values[0] *= factor
    notes.add(f"Phases ({phase}) are lags behind Greenwich.")
    return (
        "CO-OPS harcon JSON" if is_coops else "tide database JSON",
        [_Constants(station_of(document, file), names, values)],
        notes,
    )


def _from_table(text: str, file: SourceFile, options: GaugeOptions) -> tuple[str, list[_Constants], Notes]:
    table = parse_table(text, file, options)
    worded = [c for c in table.columns if c.kind == "text" and any(re.fullmatch(p, c.name) for p in _NAME)]
    worded.sort(key=lambda column: column.name == "name")
    name = next(iter(table.chosen("constituent") or worded), None) or table.require("constituent")
    codes, spellings = table.labels(name)
    names = np.array([normalize("NFKC", cell).upper().strip("*. ") for cell in spellings], dtype=object)[
        codes
    ]
    amplitude = table.quantity(table.require("amplitude", *_AMPLITUDE), "amplitude", "length")
    column, rate = table.require("phase", *_PHASE, "phase_(local|lst)"), table.find("speed", "speed.*")
    speed = table.numbers(rate) if rate else np.full(len(table), np.nan)
    phase = table.quantity(column, "phase", "angle", "degrees", main=False)
    phase = to_greenwich(table, column, phase, names, np.where(np.isin(names, noaa.MEAN_LEVEL), 0, speed))
    values, convention = np.array([amplitude, phase, speed]), stated_convention(table, names, speed)
    lat = table.positions()[0]
    table.columns[name.index] = replace(name, name="constituent")  # so that it names no station
    found = []
    for station, rows in stations_in(table):
        # A row that is repeated whole says nothing new.
        distinct = {
            (key, own.tobytes()): own for key, own in zip(names[rows], values[:, rows].T, strict=True)
        }
        listed = [key for key, _ in distinct], np.array(list(distinct.values())).T
        found.append(_Constants(station, *listed, convention, middle(lat[rows])))
    return "table of constants", found, table.notes


def _holds_constants(opened: OpenFile) -> bool:
    table = opened.first_rows
    return table is not None and all(table.find("", *names) for names in (_NAME, _AMPLITUDE, _PHASE))


FORMATS = [
    Format(
        manual=[
            ManualRow(
                "CO-OPS `harcon.json` and `datums.json`, tide-database JSON",
                "amplitude, Greenwich phase, speed",
                "the reply's units; local phases are refused",
            )
        ],
        matches=lambda opened: is_json(opened.head),
        read=lambda opened, options: _from_json(opened.text(options.encoding), opened.file, options),
        holds=lambda opened: bool(re.search(r'"(HarmonicConstituents|harmonic_constituents)"', opened.head)),
    ),
    Format(
        manual=[
            ManualRow(
                "plain table",
                "amplitude, Greenwich phase, speed",
                "phases on a zone's clock are turned to Greenwich",
            )
        ],
        matches=is_plain,
        read=lambda opened, options: _from_table(opened.text(options.encoding), opened.file, options),
        holds=_holds_constants,
    ),
]
