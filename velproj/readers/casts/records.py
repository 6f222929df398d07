"""CTD casts in plain tables."""

import gsw
import numpy as np

from velproj.core.errors import AmbiguousInput
from velproj.core.geometry import distance
from velproj.readers.casts.cast import Cast, depth_from_pressure, sea_pressure, to_celsius
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile, is_plain
from velproj.readers.profiles import plain
from velproj.readers.registry import Format, ManualRow
from velproj.readers.table import TextTable, Title, read_table
from velproj.settings.profiles import CastFormat

TEMPERATURE = r"(sea_)?(water_)?(temp(erature)?|t|ctdtmp)(_(deg_?|degrees_)?(c|f|k|celsius)|_its_?90)*"
SALINITY = r"(sea_water_)?(practical_)?(sal(inity)?|psal|salt|s|ctdsal)(_psu)?"
PRESSURE = r"(sea_)?(water_)?(pres(sure)?|pres_rel|p|ctdprs)"
CONDUCTIVITY = r"(sea_water_)?(electrical_)?(cond(uctivity)?|cndc|ctdcond|c)"
_CONDUCTANCE = r"sp(ec(ific)?)?_?cond(uctance|uctivity)?"  # what the conductivity would be at 25 degrees C
_SCALE_IN_TITLE = (
    r"^temp(?:erature)?s?(?:[ _]units?[\s:=,;]+|(?: is| are)? in )"
    r"(?:deg(?:rees?)?|°)? ?(f|k|fahrenheit|kelvin)\b"
)
_LABELS = {"cruise": "cruise|expocode", "station": "station|stn|sta|stnnbr|platform", "cast": "cast|profile"}
_NEW_CAST = np.timedelta64(5, "m")  # a pause this long between rows ends a cast
_NEW_VISIT = np.timedelta64(61, "m")  # even under one cast number, since each cruise counts from 1
_DRIFT = 2000.0  # m: a ship on station moves less between two samples


def holds_casts(table: TextTable) -> bool:
    """Whether the table has temperature and salinity at levels."""
    levels = table.find("level", *plain.LEVEL_NAMES) or table.find("pressure", PRESSURE)
    salt = table.find("salinity", SALINITY, CONDUCTIVITY, _CONDUCTANCE)
    return bool(levels and table.find("temperature", TEMPERATURE) and salt)


def _temperature(table: TextTable, settings: CastFormat) -> np.ndarray:
    column = table.require("temperature", TEMPERATURE)
    titled = [] if column.remarks else table.title.phrases(_SCALE_IN_TITLE)
    stated = settings.unit_of("temperature") or column.temperature_scale or next(iter(titled), None)
    units = stated or "C"
    (table.notes.add if stated else table.notes.assume)(f"{column.label!r} is in degrees {units} (`units`).")
    temperature = to_celsius(table.measured(column), units, table.source)
    if "TS-68" not in column.wording.upper():
        return temperature
    table.notes.add("Temperatures are converted from IPTS-68 to ITS-90.")
    return gsw.t90_from_t68(temperature)


def _depth(table: TextTable, settings: CastFormat, lat: float) -> np.ndarray:
    # Beside the exchange format's pressure, a depth is that of the bed.
    is_pressure = "pressure" in settings.columns or (
        table.find("", "ctdprs") and "level" not in settings.columns
    )
    level = None if is_pressure else table.find("level", *plain.LEVEL_NAMES)
    # Beside a sea pressure, a plain one includes the air's.
    pressure = table.find("pressure", "sea_pres(sure)?|pres_rel", PRESSURE)
    if pressure and (level is None or not table.first(level)):
        factor = table.factor(
            pressure, "pressure", "pressure", "dbar" if pressure.name == "ctdprs" else None, main=False
        )
        decibars = sea_pressure(table.measured(pressure) * factor / 1e4, pressure.wording, table.notes)
        return depth_from_pressure(decibars, lat)
    if level is None:
        raise table.lacks("level")
    levels = table.quantity(level, "level", "length", main=False)
    return as_depth(levels, plain.stated_vertical(level.wording, levels), level.label, table.source)


def _salinity(table: TextTable, temperature: np.ndarray, depth: np.ndarray) -> np.ndarray:
    given = table.find("salinity", SALINITY)
    column = table.find("conductivity", CONDUCTIVITY, _CONDUCTANCE)
    if column is None or (given and table.first(given) and not table.chosen("conductivity")):
        return table.measured(table.require("salinity", SALINITY))
    column = table.require("conductivity", CONDUCTIVITY, _CONDUCTANCE)
    conductivity = (
        10 * table.measured(column) * table.factor(column, "conductivity", "conductivity", main=False)
    )
    table.notes.add(f"Salinity is worked out from {column.label!r}.")
    with np.errstate(all="ignore"):
        if column == table.find("", _CONDUCTANCE):
            return gsw.SP_from_C(conductivity, 25, 0)
        return gsw.SP_from_C(conductivity, temperature, gsw.p_from_z(-np.abs(depth), 45))


def read_rows(table: TextTable, settings: CastFormat) -> list[Cast]:
    """The casts of a table with a row for each sample."""
    position = [
        own if given is None else np.full(len(table), given)
        for own, given in zip(table.positions(), (settings.lat, settings.lon), strict=True)
    ]
    temperature, depth = _temperature(table, settings), _depth(table, settings, position[0][0])
    salinity = _salinity(table, temperature, depth)
    if settings.time:
        if table.time_columns():
            raise AmbiguousInput(f"{table.source}: has times of its own, so leave out `time`.")
        table.title = Title([f"time: {settings.time.isoformat()}"])
    elif not (table.time_columns() or table.title.start()):
        raise AmbiguousInput(f"{table.lacks('time')} If it has none, set `time`.")
    time = table.times(may_be_one=True)
    if np.isnat(time).mean() > 0.5:  # as Ocean Data View writes it, a cast is dated on its first row alone
        time = time[np.maximum.accumulate(np.where(np.isnat(time), 0, np.arange(len(time))))]
    casts = []
    for rows in (rows for visit in _visits(table, time) for rows in _by_place(visit, *position)):
        if not np.ptp(time[rows]).astype(int):  # with one stamp for all, the order of rows says nothing
            rows = rows[np.argsort(depth[rows], kind="stable")]
        placed = rows[np.isfinite(position[0][rows] + position[1][rows]).argmax()]
        lat, lon = position[0][placed], position[1][placed]
        casts.append(Cast(time[rows[0]], lat, lon, depth[rows], temperature[rows], salinity[rows]))
    return casts


def _visits(table: TextTable, time: np.ndarray) -> list[np.ndarray]:
    """The dated rows in order of time, parted by cruise, station and cast, and by pauses."""
    columns = {
        role: table.find(role, rf"({names})(_?(id|no|number|name))?") for role, names in _LABELS.items()
    }
    labels = []
    for codes, names in map(table.labels, filter(None, columns.values())):
        # A label may stand on the first of its rows alone.
        is_blank = np.array(names)[codes] == ""
        labels.append(codes[np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(codes))))])
    order = np.lexsort([time, *labels])
    order = order[~np.isnat(time[order])]
    starts = np.diff(time[order]) >= (_NEW_VISIT if columns["cast"] else _NEW_CAST)
    for codes in labels:
        starts |= np.diff(codes[order]) != 0
    visits = np.split(order, np.flatnonzero(starts) + 1) if order.size else []
    return sorted(visits, key=lambda rows: (time[rows[0]], rows[0]))


def _by_place(rows: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> list[np.ndarray]:
    """The rows, parted where the position jumps. Those of several places may alternate."""
    lat, lon = lat[rows], lon[rows]
    known = np.flatnonzero(np.isfinite(lat + lon))
    jumps = distance(lat[known[:-1]], lon[known[:-1]], lat[known[1:]], lon[known[1:]]) > _DRIFT
    if not jumps.any():
        return [rows]
    place = np.zeros(rows.size, int)
    latest: list[int] = []  # the last row so far of each place
    for run in np.split(known, np.flatnonzero(jumps) + 1):
        near = np.flatnonzero(distance(lat[latest], lon[latest], lat[run[0]], lon[run[0]]) <= _DRIFT)
        number = int(near[0]) if near.size else len(latest)
        place[run[0] :], latest[number : number + 1] = number, [run[-1]]
    return [rows[place == number] for number in range(len(latest))]


def as_depth(levels: np.ndarray, stated: str | None, label: str, source: object) -> np.ndarray:
    if stated != "below_surface":
        raise AmbiguousInput(
            f"{source}: does not say that {label!r} is a depth below the surface, as a cast needs. "
            "Give depth or pressure under that name."
        )
    return levels if (levels > 0).any() else np.abs(levels)


def _read(opened: OpenFile, settings: CastFormat) -> tuple[str, list[Cast], Notes]:
    table = read_table(opened.file, settings)
    return "table of CTD casts", read_rows(table, settings), table.notes


FORMAT = Format(
    manual=[
        ManualRow(
            "plain table; CastAway, CCHDO exchange, Ocean Data View",
            "pressure or depth, temperature, salinity or conductivity",
            "the downcast only; flagged and impossible values are dropped",
        )
    ],
    matches=is_plain,
    read=_read,
    holds=lambda opened: opened.first_rows is not None and holds_casts(opened.first_rows),
)
