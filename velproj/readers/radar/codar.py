"""CODAR SeaSonde totals (`.tuv`): the LLUV table of the CODAR Table Format."""

import re
from collections import Counter

import numpy as np

from velproj.core.errors import InputError
from velproj.readers.numbers import parse_rows
from velproj.readers.positions import within
from velproj.readers.radar import quality
from velproj.readers.radar.lattice import StatedGrid
from velproj.readers.radar.statement import Statement, in_header
from velproj.readers.radar.totals import ListedTotals, creation_seconds
from velproj.readers.registry import Format, ManualRow
from velproj.readers.table.title import Title, TitleEntry, numbers_in
from velproj.readers.units import to_si
from velproj.settings.radar import RadarSettings

_KEY = re.compile(r"^[ \t]*%(\w+):.*$", re.MULTILINE)
# Of VFLG's bits, 2 (near the coast) and 4 (a point measurement) only describe the place. The others are
# faults: 1 deleted, 8 no radial solution, 16 interpolated over the baseline, 32 too fast, 64 invalid, 128 out
# of bounds, 256 too little angular resolution.
_GOOD_FLAGS = (0, 2, 4, 6)
_NOT_CALCULABLE = 999


def is_codar(head: str) -> bool:
    """Whether the text begins as a CODAR table does."""
    return re.search(r"^\s*%(CTF|FileType):", head, re.MULTILINE | re.IGNORECASE) is not None


def _entries(text: str) -> list[TitleEntry]:
    """The keys of the whole file, which also stand between its tables. Two marks begin a comment."""
    return Title(match[0].split("%%")[0] for match in _KEY.finditer(text)).entries


def read_codar(text: str, source: object, settings: RadarSettings) -> ListedTotals:
    """The vectors of the first table. Later tables, which describe the sites, are passed over."""
    keys: dict[str, re.Match[str]] = {}
    for match in _KEY.finditer(text):
        keys.setdefault(match[1].lower(), match)
    header = {entry.key.lower(): entry.value for entry in reversed(_entries(text))}
    if "tots" not in header.get("filetype", "tots").lower():
        raise InputError(
            f"{source}: is a CODAR file of type {header['filetype']}, not of totals. "
            "Give the totals (.tuv) that combine several sites."
        )
    for key in ("TimeStamp", "TableColumnTypes", "TableStart", "TableEnd"):
        if key.lower() not in keys:
            raise InputError(f"{source}: has no %{key}, so it is damaged or cut short. Download it again.")
    names = header["tablecolumntypes"].upper().split()
    if missing := [name for name in ("LOND", "LATD", "VELU", "VELV") if name not in names]:
        raise InputError(f"{source}: %TableColumnTypes lacks {', '.join(missing)}. Leave the file out.")
    start, end = keys["tablestart"].end(), keys["tableend"].start()
    rows = parse_rows(
        text[start:end], len(names), source, first_line=text.count("\n", 0, start) + 1, comment="%"
    )
    stated = _numbers(header, "tablerows")
    if stated and stated[0] != len(rows):
        raise InputError(
            f"{source}: the table has {len(rows)} rows where %TableRows says {stated[0]:.0f}. Download it "
            "again."
        )
    table = dict(zip(names, rows.T, strict=True))
    seconds, zone_note = _time(header, source)
    given = settings.unit_of("u")
    factor = (
        to_si(1.0, given, "speed", source, mend="Set [radar] units")
        if given
        else _to_metres_per_second(header)
    )
    notes = [f"velocities: VELU, VELV in {'cm/s' if factor == 0.01 else f'{factor:g} m/s'}", zone_note]
    values = {"u": table["VELU"] * factor, "v": table["VELV"] * factor}
    if "UQAL" in table and "VQAL" in table:
        for role, name in (("u_error", "UQAL"), ("v_error", "VQAL")):
            values[role] = np.where(table[name] == _NOT_CALCULABLE, np.nan, table[name] * factor)
        notes.append("errors: UQAL, VQAL")
    tests = []
    if "VFLG" in table:
        good = settings.good_flags or _GOOD_FLAGS
        tests.append(quality.flag_test("VFLG", table["VFLG"], good))
        notes.append(f"quality: kept where VFLG is one of {', '.join(map(str, good))}")
    if "PRIM" in table:
        tests.append(quality.flag_test("PRIM", table["PRIM"], (1, 2)))
        notes.append("quality: kept where the QARTOD flag PRIM is 1 or 2")
    if "GDOP" in table:
        tests.append(quality.dilution_test(table["GDOP"], quality.EUROPEAN_DILUTION, settings))
        notes.append(
            f"quality: kept where GDOP is at most {settings.max_dilution or quality.EUROPEAN_DILUTION:g}"
        )
    dropped: Counter[str] = Counter()
    lat, lon = table["LATD"], table["LOND"]
    return ListedTotals(
        format="CODAR totals",
        seconds=np.array([seconds]),
        created=_created(header),
        fields=tuple(values)[2:],
        notes=notes,
        dropped=dropped,
        lat=lat,
        lon=lon,
        map_index=np.zeros(len(rows), int),
        values=quality.screen(values, tests, within(lat, lon, settings.bbox), settings, dropped),
        stated_grid=_stated_grid(header),
        statement=lambda: codar_statement(text),
    )


def codar_statement(text: str) -> Statement | None:
    """The frequencies in the keys of one header or of several, such as `%TransmitCenterFreqMHz`."""
    return in_header((entry.key, entry.value) for entry in _entries(text))


def _numbers(header: dict[str, str], key: str) -> list[float]:
    return numbers_in(header.get(key, ""))


def _date_seconds(text: str) -> int:
    parts = [int(part) for part in re.findall(r"\d+", text)[:6]]
    return creation_seconds("{:04}-{:02}-{:02}T{:02}:{:02}:{:02}".format(*parts, 0)) if len(parts) > 4 else 0


def _time(header: dict[str, str], source: object) -> tuple[int, str]:
    local = _date_seconds(header["timestamp"])
    if not local:
        raise InputError(f"{source}: %TimeStamp {header['timestamp']!r} is not a date. Download it again.")
    # The offset is the whole of it: the number that follows only says that it includes summer time.
    offset = _numbers(header, "timezone")[:1]
    if not offset and header.get("timezone", "UTC").strip('" ').upper() not in ("UTC", "GMT"):
        raise InputError(
            f"{source}: %TimeZone {header['timezone']} gives no offset from UTC. Add it, in hours."
        )
    hours = offset[0] if offset else 0.0
    return local - round(3600 * hours), f"time zone: UTC{hours:+g} h" if hours else "time zone: UTC"


def _created(header: dict[str, str]) -> int:
    return _date_seconds(header.get("processedtimestamp", ""))


def _to_metres_per_second(header: dict[str, str]) -> float:
    """`%UVUnits: "m/s" 1.` gives a label and its worth in m/s; without it, velocities are in cm/s."""
    return next(iter(_numbers(header, "uvunits")), 0.01)


def _stated_grid(header: dict[str, str]) -> StatedGrid | None:
    origin, spacing = _numbers(header, "origin"), _numbers(header, "gridspacing")
    if len(origin) < 2 or not spacing:
        return None
    orientation = next(iter(_numbers(header, "gridaxisorientation")), 0.0)
    return StatedGrid(origin[1], origin[0], 1000 * spacing[0], orientation)


FORMAT = Format(
    manual=[
        ManualRow(
            "CODAR `.tuv`",
            "the columns of `%TableColumnTypes`, in the zone of `%TimeZone`; errors `UQAL`, `VQAL`",
            "no `VFLG` bit but 2 (near the coast) or 4 (a point measurement), so interpolated vectors go;"
            " `GDOP` at most 2; radials are refused",
        )
    ],
    matches=lambda opened: is_codar(opened.head[:8192]),
    read=lambda opened, settings: read_codar(opened.text(settings.encoding), opened.file, settings),
)
