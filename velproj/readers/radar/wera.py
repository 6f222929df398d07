"""WERA totals (`.cur_asc`): vectors by grid index, under a header that defines the grid."""

import re
from collections import Counter

import numpy as np

from velproj.core.errors import InputError
from velproj.readers.cf.times import MONTHS
from velproj.readers.limits import MAX_GRID_CELLS
from velproj.readers.numbers import parse_rows
from velproj.readers.positions import continuous_longitude, within
from velproj.readers.radar import quality
from velproj.readers.radar.totals import GriddedTotals, RadarTotals, creation_seconds, gridded
from velproj.readers.registry import Format, ManualRow
from velproj.readers.units import to_si
from velproj.settings.radar import RadarSettings

_STAMP = re.compile(rf"(\d\d?)-({'|'.join(MONTHS)})-(\d{{4}})\s+(\d\d?):(\d\d)(?::(\d\d))?\s+(\w+)", re.I)
_GRID = re.compile(r"LAT\(1,1\)\s+LON\(1,1\)\s+DGT\[km\]\s+NX\s+NY\s*\n[ \t-]*\n\s*(.*)\n", re.I)
_TABLE = re.compile(r"^[ \t]*(\d+)\s*\n[ \t]*(IX\s+IY.*)\n[ \t-]*(?:\n|\Z)", re.I | re.MULTILINE)
_KM_PER_DEGREE = 1.852 * 60  # WERA's grids count a minute of latitude as a nautical mile


def is_wera(head: str) -> bool:
    """Whether the text has WERA's grid header."""
    return re.search(r"LAT\(1,1\)\s+LON\(1,1\)", head, re.IGNORECASE) is not None


def read_wera(text: str, source: object, settings: RadarSettings) -> GriddedTotals:
    """The map. Index (1, 1) is the north-west corner, and cells are square at the middle latitude."""
    grid, table = _GRID.search(text), _TABLE.search(text)
    if not (grid and table):
        raise InputError(f"{source}: the WERA header is damaged or cut short. Download it again.")
    lat, lon = _axes(
        parse_rows(grid[1], 5, source, first_line=text.count("\n", 0, grid.start(1)) + 1), source
    )
    labels = table[2].split()
    rows = parse_rows(
        text[table.end() :], len(labels), source, first_line=text.count("\n", 0, table.end()) + 1
    )
    if len(rows) != int(table[1]) or (len(rows) and _last_number_is_cut(text)):
        raise InputError(
            f"{source}: is cut short or damaged: it should hold {table[1]} whole rows. Download it again."
        )
    columns = {
        label.split("[")[0].upper(): (label, values) for label, values in zip(labels, rows.T, strict=True)
    }
    if not {"U", "V"} <= set(columns):
        raise InputError(f"{source}: the WERA table has no U and V among {table[2].strip()}. Leave it out.")
    column, row = rows[:, 0] - 1, len(lat) - rows[:, 1]
    if not (np.isin(column, np.arange(len(lon))).all() and np.isin(row, np.arange(len(lat))).all()):
        raise InputError(
            f"{source}: an index lies outside the {len(lon)} x {len(lat)} grid. Download it again."
        )
    values = {}
    for role, name in (("u", "U"), ("v", "V"), ("u_error", "ACC_U"), ("v_error", "ACC_V")):
        if name in columns:
            units = settings.unit_of(role[0]) or columns[name][0].partition("[")[2] or "m/s"
            values[role] = to_si(columns[name][1], units, "speed", source, mend="Set [radar] units")
    good = settings.good_flags or [0]
    tests = [quality.flag_test("KL", columns["KL"][1], good)] if "KL" in columns else []
    row, column = row.astype(int), column.astype(int)
    dropped: Counter[str] = Counter()
    values = quality.screen(values, tests, within(lat[row], lon[column], settings.bbox), settings, dropped)

    seconds = _seconds(text[: grid.start()], source)
    if not seconds.size and len(rows):
        raise InputError(f"{source}: no station line gives the time. Download it again.")
    about = RadarTotals(
        format="WERA totals",
        seconds=seconds,
        skipped=None if seconds.size else "empty: no station reported, so it has no time and no vectors",
        fields=tuple(values)[2:],
        notes=[
            f"velocities: {columns['U'][0]}, {columns['V'][0]}"
            + (f", read in {units}" if settings.units else ""),
            "grid: from the header's north-west corner and spacing",
            f"quality: kept where the class KL is {' or '.join(map(str, good))}",
        ],
        dropped=dropped,
    )
    return gridded(about, lat, lon, (np.zeros_like(row), row, column), values, settings.bbox)


def _last_number_is_cut(text: str) -> bool:
    """Whether the file ends in a number with fewer decimals than the one above it, or else before it."""
    above, row = (line.split() for line in ["", *text[-2000:].strip().split("\n")][-2:])
    pair = (above[-1], row[-1]) if len(above) == len(row) and "." in "".join(above) else ["", *row][-2:]
    before, last = (word.partition(".")[2] for word in pair)
    return not text[-1].isspace() and len(last) < len(before)


def _axes(header: np.ndarray, source: object) -> tuple[np.ndarray, np.ndarray]:
    north, west, spacing, width, height = header[0] if len(header) else np.zeros(5)
    step = spacing / _KM_PER_DEGREE
    sized = width >= 1 and height >= 1 and width * height <= MAX_GRID_CELLS
    if not (sized and step > 0 and north <= 90 and north - step * height > -90 and abs(west) <= 360):
        raise InputError(
            f"{source}: the WERA header gives an impossible grid, or one of over {MAX_GRID_CELLS:,} cells. "
            "Download it again."
        )
    lat = north - step * np.arange(int(height))[::-1]
    return lat, continuous_longitude(west + step / np.cos(np.deg2rad(lat.mean())) * np.arange(int(width)))


def _seconds(stations: str, source: object) -> np.ndarray:
    """The first station's time, or none. Stations measure in turn, minutes apart."""
    stamp = _STAMP.search(stations)
    if not stamp:
        return np.empty(0, "int64")
    day, month, year, hour, minute, second, zone = stamp.groups("00")
    date = f"{year}-{MONTHS.index(month.lower()) + 1:02}-{day:0>2}T{hour:0>2}:{minute}:{second}"
    if zone.upper() not in ("UTC", "GMT") or not creation_seconds(date):
        raise InputError(f"{source}: {stamp[0]!r} is not a date in UTC. Correct it, or leave the file out.")
    return np.array([creation_seconds(date)])


FORMAT = Format(
    manual=[
        ManualRow(
            "WERA `.cur_asc`",
            "`U`, `V` by grid index; errors `Acc_U`, `Acc_V`",
            "class `KL` 0; the time is the first station's",
        )
    ],
    matches=lambda opened: is_wera(opened.head[:8192]),
    read=lambda opened, settings: read_wera(opened.text(settings.encoding), opened.file, settings),
)
