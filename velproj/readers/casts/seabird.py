"""Sea-Bird .cnv files: a header of lines that begin with * or #, then columns of numbers."""

import io
import re

import gsw
import numpy as np
import pandas as pd

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.casts.cast import Cast, depth_from_pressure, to_celsius
from velproj.readers.files import SourceFile
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile
from velproj.readers.registry import Format, ManualRow
from velproj.readers.table import Title
from velproj.readers.table.cells import BadCell
from velproj.readers.table.stamps import parse_stamps
from velproj.readers.table.title import numbers_in
from velproj.readers.text import decode_text
from velproj.readers.units import si_factor
from velproj.readers.zones import to_utc
from velproj.settings.profiles import CastFormat
from velproj.settings.tables import parse_zone

_WIDTH = 11  # of each column; numbers that fill it run together
_CLOCKS = ("start_time", "nmea_utc", "system_utc", "system_up_?load_time")
# Sea-Bird made nothing before 1974, but its old software wrote 2003 as 1903.
_YEARS = np.array(["1974", "2200"], "datetime64[s]").astype(float)


def is_seabird(head: str) -> bool:
    """Whether a file that begins so is a .cnv file."""
    return bool(re.match(r"\s*\* ?Sea-?Bird", head, re.I) or re.search(r"^# name 0 = ", head, re.M))


def read_seabird(file: SourceFile, settings: CastFormat, notes: Notes) -> Cast:
    """The cast in a file."""
    content = file.read_bytes()
    if re.search(rb"# file_type = binary", content[:100_000]):
        raise InputError(f"{file}: is a binary .cnv file. Convert it to ASCII with Sea-Bird's Translate.")
    header, end, body = decode_text(content, file, settings.encoding).partition("*END*")
    title = Title(header.split("\n"))
    # Such a line reads "name 2 = t090C: Temperature [ITS-90, deg C]".
    names = [
        entry.value.partition("= ")[2].partition(":")[::2]
        for entry in title.all("name")
        if "= " in entry.value
    ]
    if not end or not names or not body.strip():
        raise InputError(
            f"{file}: is cut short: it has no columns, no *END* line or no data. Download it again."
        )
    rows = _read_rows(body, len(names), header.count("\n") + 1, file)
    for flag in title.missing_codes:
        rows[np.isclose(rows, flag, rtol=1e-3, atol=0)] = np.nan
    rows[np.isin(rows, settings.missing_codes)] = np.nan
    for index, (name, _) in enumerate(names):
        if name.strip() == "flag":
            rows[np.isnan(rows[:, index])] = np.nan
    if (count := title.find("nvalues")) and numbers_in(count.value)[:1] != [len(rows)]:
        notes.doubt(
            f"The header counts {count.value} scans but {len(rows)} follow: it was trimmed or cut short."
        )

    def column(role: str, pattern: str) -> tuple[np.ndarray, str] | None:
        chosen = settings.columns.get(role)
        for index, (name, meaning) in enumerate(names):
            if chosen in (name.strip(), index + 1) if chosen else re.match(pattern, meaning.strip(), re.I):
                notes.add(f"The {role} is {name.strip()}:{meaning.rstrip()}.")
                return rows[:, index], f"{name} {meaning}".lower()
        if chosen:
            listing = ", ".join(name for name, _ in names)
            raise AmbiguousInput(
                f"{file}: `columns` gives {chosen!r} for {role}, but the columns are {listing}."
            )
        return None

    lat, lon = (
        own if given is None else given
        for own, given in zip(title.position(notes), (settings.lat, settings.lon), strict=True)
    )
    if "level" not in settings.columns and (found := column("pressure", r"pressure(?! temp)")):
        pressure = found[0] * (0.6894757 if "psi" in found[1] else 1)
        depth = depth_from_pressure(pressure, lat)
    elif found := column("level", "depth"):
        pressure = depth = found[0] * (0.3048 if "ft]" in found[1] else 1)
    else:
        raise InputError(f"{file}: has neither pressure nor depth. Export the cast again with one of them.")
    if not (found := column("temperature", r"temperature(?! diff)")):
        raise InputError(f"{file}: has no temperature. Export the cast again with it.")
    temperature = to_celsius(found[0], "F" if "deg f" in found[1] else "C", file)
    if "68" in found[1]:
        temperature = gsw.t90_from_t68(temperature)
        notes.add("Temperatures are converted from IPTS-68 to ITS-90.")
    if found := column("salinity", r"salinity(?!.*diff)"):
        salinity = found[0]
    elif (found := column("conductivity", "conductivity")) and (
        factor := si_factor(found[1].partition("[")[2], "conductivity")
    ):
        salinity = gsw.SP_from_C(10 * found[0] * factor, temperature, pressure)
    else:
        raise InputError(
            f"{file}: has neither salinity nor conductivity. Export the cast again with one of them."
        )
    return Cast(_time(title, settings, file, notes), lat, lon, depth, temperature, salinity)


def _read_rows(body: str, count: int, first_line: int, source: object) -> np.ndarray:
    try:
        rows = pd.read_csv(io.StringIO(body), sep=r"\s+", header=None, dtype=float).to_numpy(copy=True)
        if rows.shape[1] == count and np.isfinite(rows).all() and body.endswith("\n"):
            return rows
    except ValueError:
        pass  # the slower reading below copes, or names the line
    parsed, lines = [], body.split("\n")
    for number, line in enumerate(lines):
        cells = line.split()
        if len(cells) < count and len(line.rstrip()) == count * _WIDTH:
            cells = [line[start : start + _WIDTH] for start in range(0, count * _WIDTH, _WIDTH)]
        try:
            if cells and (
                len(cells) != count or (number == len(lines) - 1 and len(line) < len(lines[-2].rstrip()))
            ):
                raise ValueError
            parsed += [[float(cell) for cell in cells]] if cells else []
        except ValueError:
            raise InputError(
                f"{source}: line {first_line + number} does not hold {count} whole numbers, "
                "so the file is damaged or cut short. Download it again."
            ) from None
    return np.array(parsed)


def _time(title: Title, settings: CastFormat, source: object, notes: Notes) -> np.datetime64:
    stated = [(entry.key, entry.value) for clock in _CLOCKS for entry in title.all(clock)]
    for key, value in [("`time`", settings.time.isoformat())] if settings.time else stated:
        stamp, _, remark = value.partition("[")
        try:
            local, offset = parse_stamps(np.array([" ".join(stamp.split())], dtype=object), None, None, notes)
        except BadCell:
            local = offset = np.full(1, np.nan)
        if not _YEARS[0] <= local[0] < _YEARS[1]:
            notes.add(f"The date in {key} is impossible, and is passed over.")
            continue
        is_utc = re.search("UTC|NMEA", key + remark) or np.isfinite(offset[0])
        zone = None if is_utc else parse_zone(settings.time_zone or "")
        record = notes.add if zone or "UTC" in key else notes.assume
        record(f"The time is that of {key}, in {settings.time_zone if zone else 'UTC'} (`time_zone`).")
        seconds = (
            to_utc(local, zone, settings.repeated_hour, source, notes)
            if zone
            else local - np.nan_to_num(offset)
        )
        return seconds.astype("datetime64[s]")[0]
    raise InputError(
        f"{source}: its header has no usable date. Add a line such as '# start_time = Oct 15 2003 11:38:38', "
        "or set `time`."
    )


def _read(opened: OpenFile, settings: CastFormat) -> tuple[str, list[Cast], Notes]:
    notes = Notes()
    return "Sea-Bird .cnv", [read_seabird(opened.file, settings, notes)], notes


FORMAT = Format(
    manual=[
        ManualRow(
            "Sea-Bird `.cnv` (ASCII)",
            "pressure or depth, temperature, salinity or conductivity",
            "the downcast only; flagged and impossible values are dropped",
        )
    ],
    matches=lambda opened: is_seabird(opened.head),
    read=_read,
)
