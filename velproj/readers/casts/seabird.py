"""Sea-Bird .cnv files: a header of lines that begin with * or #, then columns of numbers."""

import io
import re
from datetime import datetime

import gsw
import numpy as np
import pandas as pd

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.casts.cast import Cast, depth_from_pressure, to_celsius
from velproj.readers.cf.times import MONTHS
from velproj.readers.files import SourceFile
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile
from velproj.readers.registry import Format, ManualRow
from velproj.readers.text import decode_text
from velproj.readers.zones import to_utc
from velproj.settings.profiles import CastFormat
from velproj.settings.tables import parse_zone

_WIDTH = 11  # of each column; numbers that fill it run together
_CLOCKS = ("start_time", r"NMEA UTC \(Time\)", "System UTC", "System UpLoad Time")
_FIRST_YEAR = 1974  # Sea-Bird made nothing earlier, but its old software wrote 2003 as 1903
_CONDUCTIVITY = {"s/m": 10.0, "ms/cm": 1.0, "us/cm": 1e-3}  # to mS/cm


def is_seabird(head: str) -> bool:
    """Whether a file that begins so is a .cnv file."""
    return bool(re.match(r"\s*\* ?Sea-?Bird", head, re.I) or re.search(r"^# name 0 = ", head, re.M))


def read_seabird(file: SourceFile, settings: CastFormat, notes: Notes) -> Cast:
    """The cast in a file."""
    content = file.read_bytes()
    if re.search(rb"# file_type = binary", content[:100_000]):
        raise InputError(f"{file}: is a binary .cnv file. Convert it to ASCII with Sea-Bird's Translate.")
    header, end, body = decode_text(content, file, settings.encoding).partition("*END*")
    names = re.findall(r"^# name \d+ = ([^:\n]+):?(.*)$", header, re.M)
    if not end or not names or not body.strip():
        raise InputError(
            f"{file}: is cut short: it has no columns, no *END* line or no data. Download it again."
        )
    rows = _read_rows(body, len(names), header.count("\n") + 1, file)
    if flag := re.search(r"^# bad_flag = ([-+]?[\d.]+(e[-+]?\d+)?)", header, re.M):
        rows[np.isclose(rows, float(flag[1]), rtol=1e-3, atol=0)] = np.nan
    rows[np.isin(rows, settings.missing_codes)] = np.nan
    for index, (name, _) in enumerate(names):
        if name.strip() == "flag":
            rows[np.isnan(rows[:, index])] = np.nan
    if (count := re.search(r"^# nvalues = (\d+)", header, re.M)) and int(count[1]) != len(rows):
        notes.doubt(
            f"The header counts {count[1]} scans but {len(rows)} follow: the file was trimmed or cut short."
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

    lat, lon = _position(header, "Lat", "NS", settings.lat), _position(header, "Lon", "EW", settings.lon)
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
        unit := re.search(r"\[([mu]?s/c?m)\]", found[1])
    ):
        salinity = gsw.SP_from_C(found[0] * _CONDUCTIVITY.get(unit[1], np.nan), temperature, pressure)
    else:
        raise InputError(
            f"{file}: has neither salinity nor conductivity. Export the cast again with one of them."
        )
    return Cast(_time(header, settings, file, notes), lat, lon, depth, temperature, salinity)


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


def _position(header: str, word: str, hemispheres: str, given: float | None) -> float:
    if given is not None:
        return given
    for text in re.findall(rf"^\*+ *(?:NMEA )?{word}\w*\.? *[:=] *(.*)$", header, re.M | re.I):
        numbers = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)[:3]]
        letters = re.findall(rf"(?<![A-Z])[{hemispheres}](?:ORTH|OUTH|AST|EST)?(?![A-Z])", text.upper())
        value = sum(number / 60**power for power, number in enumerate(numbers))
        if numbers and value <= (90 if word == "Lat" else 360):
            is_negative = letters[0][0] == hemispheres[1] if letters else text.lstrip().startswith("-")
            return -value if is_negative else value
    return np.nan


def _time(header: str, settings: CastFormat, source: object, notes: Notes) -> np.datetime64:
    for clock in _CLOCKS:
        match = re.search(
            rf"({clock}) *= *([a-z]{{3}}) +(\d+) +(\d{{4}}) +(\d+):(\d+):(\d+)(.*)", header, re.I
        )
        if not match:
            continue
        day, year, hour, minute, second = map(int, match.groups()[2:7])
        try:
            stamp = np.datetime64(
                datetime(year, MONTHS.index(match[2].lower()) + 1, day, hour, minute, second), "s"
            )
        except ValueError:
            year = 0
        if not _FIRST_YEAR <= year < 2200:
            notes.add(f"The date in {match[1]} is impossible, and is passed over.")
            continue
        zone = None if re.search("UTC|NMEA", match[1] + match[8]) else parse_zone(settings.time_zone or "")
        notes.add(
            f"The time is that of {match[1]}, in {settings.time_zone if zone else 'UTC'} (`time_zone`)."
        )
        if zone is None:
            return stamp
        seconds = to_utc(np.array([stamp]).astype(float), zone, settings.repeated_hour, source, notes)
        return seconds.astype("datetime64[s]")[0]
    raise InputError(
        f"{source}: its header has no usable date. Add a line such as '# start_time = Oct 15 2003 11:38:38'."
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
