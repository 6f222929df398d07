"""Wind in text: NDBC's files of every era, CO-OPS replies and plain tables."""

import re

import numpy as np

from velproj.core.errors import AmbiguousInput
from velproj.readers.coops import Sheet, is_json, mend_doubled_hour, read_sheet
from velproj.readers.directions import doubt_bearing, is_in_tens
from velproj.readers.files import SourceFile
from velproj.readers.opened import OpenFile, is_plain
from velproj.readers.records import PRELIMINARY, UNMARKED, VERIFIED, Reading, StationRecord, tidy
from velproj.readers.registry import Format, ManualRow
from velproj.readers.series import without_codes
from velproj.readers.stations import stations_in
from velproj.readers.table import Column, TextTable
from velproj.readers.table.cells import kind_of
from velproj.readers.units import si_factor
from velproj.readers.wind.quantities import (
    check_any_wind,
    comes_from,
    pressure_units,
    reverse,
    wind_quantities,
)
from velproj.settings.wind import WindOptions

_MEAN = "((mean|avg|average)_)?"
_AFTER = r"(_(mean|avg|at|ms|true|mag|magnetic|\d+_?m?)|\d+m)*"
_SENSE = "(_(from|to|towards?))?"
WIND_NAMES = {
    "u": (
        rf"(wind_?u|u_?wi?nd|u_?10|u_?10_?m|eastward_wind|wind_east\w*|u_component_of_wind|wspe){_AFTER}",
        "u",
    ),
    "v": (
        rf"(wind_?v|v_?wi?nd|v_?10|v_?10_?m|northward_wind|wind_north\w*|v_component_of_wind|wspn){_AFTER}",
        "v",
    ),
    "speed": (
        rf"{_MEAN}(wi?nd_?(speed|spd|velocity)|wspd|ws|sknt|sped){_AFTER}",
        f"{_MEAN}(speed|spd|ff|wind){_AFTER}",
    ),
    "direction": (
        rf"{_MEAN}(wi?nd{_SENSE}_?dir(ection)?|wdir|wd|wind_(from|to|towards?)){_AFTER}{_SENSE}",
        rf"{_MEAN}((from|to|towards?)_)?(dir(ection)?|drct){_AFTER}{_SENSE}",
    ),
    "pressure": (
        r"m?slp|msl|atms|qnh|(mean_)?sea_level_pressure|(air_)?pressure_(msl|at_(mean_)?sea_level)",
        r"((air|atm|atmospheric|baro|barometric|surface|station|stn)_?)?(pressure|press?)|baro?|barometer|p_?atm|bp",
    ),
}
_SENSE_IN_TITLE = r"\bwind (?:is )?(?:blow|com|go)(?:e?s|ing) (?:from|towards?|to)\b"
_HEIGHT_IN_TITLE = r"(anemometer|wind(_sensor)?|sensor|measurement)_height|height_of_(the_)?anemometer"
_OTHER_PRESSURE = re.compile(r"water|sea(?!_level)|vap|tend|ptdy|diff|change|bottom|abs|stress|tau")
_WAVES = r"mwd|(mean_)?waves?_(mean_)?(from_)?dir(ection)?"
_NDBC_NAMES = {"wspd", "wdir", "wd", "gst", "wvht", "dpd", "apd", "mwd", "atmp", "wtmp", "dewp"}
_NDBC_MISSING = {"speed": 99.0, "direction": 999.0, "pressure": 9999.0}
_COMPASS = (
    "N",
    "NNE",
    "NE",
    "ENE",
    "E",
    "ESE",
    "SE",
    "SSE",
    "S",
    "SSW",
    "SW",
    "WSW",
    "W",
    "WNW",
    "NW",
    "NNW",
)


def find_columns(table: TextTable) -> dict[str, Column]:
    """The columns of components, or else of speed and direction, and of pressure, as far as there are any."""
    found = {role: column for role, names in WIND_NAMES.items() if (column := table.find(role, *names))}
    if "pressure" not in found and (column := _pressure_by_unit(table)):
        found["pressure"] = column
    pairs = [("u", "v"), ("speed", "direction")]
    # A bare u and v beside a named wind speed are currents.
    if {"speed", "direction"} & set(table.options.columns) or (
        "u" in found and found["u"].name == "u" and "speed" in found and "w" in found["speed"].name
    ):
        pairs.reverse()
    pair = next((pair for pair in pairs if set(pair) <= set(found)), ())
    return {role: found[role] for role in (*pair, "pressure") if role in found}


def _pressure_by_unit(table: TextTable) -> Column | None:
    """Under any name, a pressure of the air's size that is not said to be the water's."""
    for column in table.columns:
        factor = si_factor(column.unit, "pressure")
        if factor and column.kind == "number" and not _OTHER_PRESSURE.search(column.name):
            cells = table.numbers(column)
            if np.isfinite(cells).any() and pressure_units(cells * factor) == "Pa":
                return column
    return None


def _has_ndbc_names(table: TextTable) -> bool:
    """Whether it is NDBC's file, or one saved from it with its names and so with its units and codes."""
    names = {column.name for column in table.columns if not column.unit} & _NDBC_NAMES
    return table.is_ndbc or (len(names) >= 4 and "wspd" in names)


def read_wind_table(file: SourceFile, options: WindOptions) -> Reading:
    """The records in a text file, at the height of the anemometer."""
    sheet = read_sheet(file, options)
    table, notes = sheet.table, sheet.table.notes
    columns = find_columns(table)
    if set(columns) <= {"pressure"} and (
        not columns
        or len(table.columns) > 5
        or table.find("", *WIND_NAMES["speed"], *WIND_NAMES["direction"])
    ):
        raise table.lacks("direction" if table.find("speed", *WIND_NAMES["speed"]) else "speed")
    columns = {
        role: table.require(role, *WIND_NAMES[role]) if role != "pressure" else column
        for role, column in columns.items()
    }
    times = sheet.times()
    found = {
        role: _read_column(sheet, role, column) for role, column in columns.items() if role != "pressure"
    }
    if "pressure" in columns:
        found["pressure"] = _read_pressure(sheet, columns["pressure"])
    elif unread := [c.label for c in table.columns if "pres" in c.name or si_factor(c.unit, "pressure")]:
        notes.add(f"{unread[0]!r} is not read as air pressure (`columns`).")
    if _has_ndbc_names(table) and not table.is_ndbc:
        notes.assume("The columns have NDBC's names, so its units, directions and missing codes are taken.")
    if pointing := columns.get("direction") or columns.get("u"):
        doubt_bearing(table, pointing, options.declination)
    if "direction" in found:
        column = columns["direction"]
        is_known = _has_ndbc_names(table) or sheet.format != "table" or column.name == "drct"
        said = " ".join([column.wording, *table.title.phrases(_SENSE_IN_TITLE)])
        if not comes_from(said, options, is_known, file, notes):
            found["direction"] = reverse(found["direction"])
        if not is_known:
            _check_against_waves(table, found["speed"], found["direction"])
    flagged = _flagged(sheet)
    values = wind_quantities(
        {role: np.where(flagged, np.nan, own) for role, own in found.items()}, file, notes
    )
    check_any_wind([values], file)
    times = mend_doubled_hour(times, next(iter(values.values())), sheet)
    rank = np.full(len(table), UNMARKED, dtype=np.int8)
    if table.is_ndbc:
        is_real_time = table.find("", "ptdy") or " MM " in table.content[200:4000]
        rank[:] = PRELIMINARY if is_real_time else VERIFIED
    speed = columns.get("u") or columns.get("speed")
    height = (speed.height if speed else None) or table.title.length(_HEIGHT_IN_TITLE)
    records = []
    for station, rows in stations_in(table, ~np.isnat(times)):
        station = station.completed(sheet.station).with_lengths(height=height)
        records.append(
            tidy(
                StationRecord(station, times, values, rank).take(rows),
                file,
                notes,
                zone_assumed=table.zone_assumed,
            )
        )
    return Reading("NDBC" if table.is_ndbc else sheet.format, records, notes)


def _check_against_waves(table: TextTable, speed: np.ndarray, direction: np.ndarray) -> None:
    """In a fresh wind the waves run with it, and their direction is by custom where they come from."""
    column = table.find("", _WAVES)
    if column is None or column.kind != "number":
        return
    waves = table.numbers(column)
    fresh = (speed > 8) & (np.abs(direction) <= 360) & (np.abs(waves) <= 360)
    if fresh.sum() >= 24 and np.cos(np.deg2rad(waves - direction)[fresh]).mean() < -0.5:
        table.notes.doubt(
            f"As read, a fresh wind blows against the waves of {column.label!r}. Check `direction`."
        )


def _raw(sheet: Sheet, role: str, column: Column, margin: float) -> np.ndarray:
    table = sheet.table
    values = table.measured(column)
    if _has_ndbc_names(table):
        # Each column has its own code: 99 degrees and 999.0 hPa are real.
        return np.where(values == _NDBC_MISSING.get(role), np.nan, values)
    return without_codes(values, margin, 1100 if role == "pressure" else 98, column.label, table.notes)


def _read_column(sheet: Sheet, role: str, column: Column) -> np.ndarray:
    table = sheet.table
    if role != "direction":
        default = "m/s" if _has_ndbc_names(table) else sheet.default_units(role, "speed")
        factor = table.factor(column, role, "speed", default)
        return _raw(sheet, role, column, 8 / factor) * factor
    is_worded = column.index not in table.cells.parsed
    words = [cell.strip().upper() for cell in table.text(column)] if is_worded else []
    if any(word in _COMPASS or word in ("CALM", "VRB", "VAR", "VARIABLE") for word in set(words)):
        points = {word: f"{22.5 * at}" for at, word in enumerate(_COMPASS)}
        points |= dict.fromkeys(("CALM", "VRB", "VAR", "VARIABLE"), "")
        table.cells[column.index] = np.array([points.get(word, word) for word in words], dtype=object)
    values = table.measured(column)
    values[np.isin(values, (999, 9999, -999, -9999, 990, -99, -99.9))] = np.nan
    if is_in_tens(column) and not table.options.unit_of(role, main=False):
        table.notes.add(f"{column.label!r} is in tens of degrees.")
        return values * 10
    return values * table.factor(column, role, "angle", "degrees", main=False)


def _read_pressure(sheet: Sheet, column: Column) -> np.ndarray:
    table = sheet.table
    if kind_of(table.first(column)) == "missing":
        return np.full(len(table), np.nan)
    others = [
        other.label for other in table.candidates("pressure", *WIND_NAMES["pressure"]) if other != column
    ]
    table.notes.prefer(column.label, others, "pressure")
    raw = _raw(sheet, "pressure", column, 100)
    try:
        default = None if si_factor(column.unit, "pressure") else pressure_units(raw)
        if default and not table.options.unit_of("pressure", main=False):
            table.notes.assume(
                f"{column.label!r} is taken to be in {default}, by its size (`units.pressure`)."
            )
        return raw * table.factor(column, "pressure", "pressure", default, main=False)
    except AmbiguousInput:
        if table.chosen("pressure") or table.options.unit_of("pressure", main=False):
            raise
    table.notes.doubt(f"{column.label!r} is left out, as its units are unknown. Set `units.pressure`.")
    return np.full(len(table), np.nan)


def _flagged(sheet: Sheet) -> np.ndarray:
    """The rows of a CO-OPS reply that are beyond the sensor's range. A quick change may be a real front."""
    table = sheet.table
    column = table.find("", "flags|x") if sheet.request is not None else None
    if column is None:
        return np.zeros(len(table), dtype=bool)
    flagged = table.numbers(column) == 1 if column.name == "x" else table.text(column).astype("U1") == "1"
    if flagged.any():
        table.notes.add(f"{flagged.sum()} rows that CO-OPS flags as above the expected maximum are dropped.")
    return flagged


def _holds_wind(opened: OpenFile) -> bool:
    if is_json(text := opened.head):
        return bool(re.search(r'"t"\s*:[^{}]*("d"\s*:|"v"\s*:\s*"([89]|10)\d\d\.\d"\s*,\s*"f")', text))
    table = opened.first_rows
    if table is None or not table.time_columns():
        return False
    columns = find_columns(table)
    return bool(set(columns) - {"pressure"}) and not (
        "u" in columns and columns["u"].name == "u" and table.find("", "lat\\w*")
    )


FORMAT = Format(
    manual=[
        ManualRow(
            "NDBC, every era and real-time",
            "`WSPD`, `WDIR`, `PRES` under any of their names",
            "missing codes are per column; historical files win over real-time ones; give `height`",
        ),
        ManualRow(
            "CO-OPS JSON, CSV and web tables",
            "speed, direction, pressure",
            "a reply that states no units or zone is taken as metric and GMT, with a warning",
        ),
        ManualRow(
            "plain or long table; Iowa Mesonet, Environment Canada",
            "components, or speed and direction; pressure",
            "`direction` says whether it is from or toward, if the header does not",
        ),
    ],
    matches=is_plain,
    read=lambda opened, options: read_wind_table(opened.file, options),
    holds=_holds_wind,
)
