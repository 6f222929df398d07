"""The zone that a table's times are in, by its columns, its header and its title."""

import re
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from velproj.core.errors import AmbiguousInput
from velproj.readers.notes import Notes
from velproj.readers.table.columns import TableColumns
from velproj.readers.table.header import Column, plain_name
from velproj.readers.table.title import Title
from velproj.readers.zones import NAME_THE_ZONE, SHARED_NAMES, hours_from_sun, offsets_of
from velproj.settings.tables import parse_zone

_LONGEST = 100  # characters of a cell that names a zone
_LOCAL = re.compile(
    r"(?<![A-Za-z])((?i:local|lokal|lst|ldt|lt|[cbia]st)|(?!GMT)[A-Z]{2,3}T(?=$|[/)])|MSK)(?![A-Za-z])"
)
_ZONE_LINE = re.compile(
    r"(?i)(?:time[ _]?(?:zone|meridian|system|reference)|\btz\b|fuseau horaire|zeitzone|zeitbezug)"
    r"\W*?[\s:=,;]+(\w.*|[-+]\d.*)"
)
_OF_TIMES = re.compile(r"(?i)\btimes? (is|are|in)\b|local (standard |solar )?time|\bin L[SD]T\b")
_OFFSET_LINE = re.compile(r"(?i)(?:UTC|GMT)[ _]?offset(?: ?\(h\w*\))?[\s:=,;]+([-+\u2212]?\d[\d:.]*)")
_ZONE_IN_PROSE = re.compile(r"\b(?:UTC|GMT)\b(?: ?[-+] ?\d+(?::\d\d)?)?|(?<=\()[A-Z]{3,4}(?=\))")
_ZONE_WORD = re.compile(
    r"(?i)(?:UTC|GMT)\s*[-+]\s*\d+(?:[:.]\d+)*|[a-z]+(?:/[a-z_]+)+|[-+]\d\d:\d\d|(?<![a-z])[a-z]{3,4}(?![a-z])"
)


class StatedZone(NamedTuple):
    """The zone that a file names; and its words, if they speak of a local clock."""

    name: str | None
    local: str | None


def zones_in_rows(table: TableColumns, columns: list[Column]) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's zone and its offset, if a column gives it. Beside stamps in UTC it is only the site's."""
    if any(re.search(r"(^|_)(utc|gmt)$", plain_name(column.label)) for column in columns):
        return None
    named = table.find("", "tz|tz_cd|time_?zone")
    if (column := named or table.find("", "(utc|gmt|tz)_?offset(_h|_hours)?")) is None:
        return None
    codes, cells = pd.factorize(table.text(column))
    names = list(cells) if named else list(map(_as_offset, cells))
    # The USGS's column holds America's zones.
    offsets = offsets_of(names + ["ADT", "CDT"] * (column.name == "tz_cd"), table.options.time_zone)
    return np.array(names, dtype=object)[codes], np.array([offsets.get(name, np.nan) for name in names])[
        codes
    ]


def _as_offset(text: str) -> str:
    """An offset in hours as the name of a zone. Three digits may be minutes, and so name none."""
    text = _plain_offsets(f"UTC{'+' * text.strip()[:1].isdigit()}{text.strip()}")
    return text if re.fullmatch(r"UTC[-+](\d\d?(:\d\d)?|\d{4})", text) else f"offset {text[3:]}"


def _plain_offsets(text: str) -> str:
    """With a typeset minus as a hyphen, and UTC+5.5 as UTC+5:30."""
    text = re.sub("[\u2212\u2013](?= ?\\d)", "-", text)
    minutes = {"0": "00", "00": "00", "5": "30", "75": "45"}
    return re.sub(r"([-+] ?\d\d?)[.,](00?|5|75)(?!\d)", lambda match: f"{match[1]}:{minutes[match[2]]}", text)


def stated_zone(title: Title, columns: list[Column], in_rows: str = "") -> StatedZone:
    """What the labels of these columns, a cell in a column of zones, or the title says of the zone."""
    keyed = [in_rows[:_LONGEST], *(match[1] for line in title.lines if (match := _ZONE_LINE.search(line)))]
    keyed += [_as_offset(match[1]) for line in title.lines if (match := _OFFSET_LINE.search(line))]
    said = [text for column in columns for text in (*column.remarks, column.label)] + keyed
    said += [line for line in title.lines if _OF_TIMES.search(line)]
    words = [word for text in said for word in _ZONE_WORD.findall(_plain_offsets(text))]
    named = [word.replace(" ", "") for word in words if parse_zone(word.replace(" ", ""))]
    named = named or _by_longitude(words, title)
    keyed += [word for word in words if re.match("(?i)(utc|gmt).", word)]  # such as UTC+5.30
    local = next(filter(_LOCAL.search, said), None) or (None if named else max(keyed, key=len))
    if not (named or local) and (mentioned := _mentioned(title)):
        return (
            StatedZone(mentioned[0], None)
            if len(mentioned) == 1
            else StatedZone(None, " or ".join(mentioned))
        )
    follows_daylight = local and re.search("(?i)ldt|t/", local)
    return StatedZone(named[0] if named and not follows_daylight else None, local or None)


def _mentioned(title: Title) -> list[str]:
    """The zones that prose names, if any is not UTC. A line with a time of its own speaks only of that."""
    lines = [
        _plain_offsets(line)
        for line in title.lines
        if not re.search(r"\d[-/.]\d+[-/.]\d|(?<![-+\d])\d+:\d", line)
    ]
    words = [word.replace(" ", "") for line in lines for word in _ZONE_IN_PROSE.findall(line)]
    zones = {zone: word for word in words if (zone := parse_zone(word)) and word not in ("WEST", "WET")}
    return list(zones.values()) if set(zones) - {UTC} else []


def _by_longitude(words: list[str], title: Title) -> list[str]:
    """The meaning of an abbreviation such as AST that suits the title's position."""
    shared = [hours for word in words for hours in SHARED_NAMES.get(word, ((),))[0]]
    lon = title.position(Notes())[1] if shared else np.nan
    near = {hours for hours in shared if hours_from_sun(hours, lon) <= 1.5}
    return [_as_offset(f"{near.pop():+g}")] if len(near) == 1 else []


def find_zone(table: TableColumns, columns: list[Column], implied: str | None, in_rows: str) -> tzinfo | None:
    """The zone by the settings, else by the format, the header, a title line or a column; else None."""
    named, local = stated_zone(table.title, columns, in_rows)
    stated = implied or named
    own = parse_zone(stated) if stated else None
    if given := table.options.time_zone:
        zone = parse_zone(given) or UTC
        if own is not None and own != zone:
            table.notes.doubt(f"Times are read as {given}, by `time_zone`, although the file says {stated}.")
        else:
            table.notes.add(f"Times are in {given}, by `time_zone`.")
        return zone
    if own is not None:
        table.notes.add(f"Times are in {stated}, as the file says.")
        return own
    if local or stated:
        raise AmbiguousInput(
            f"{table.source}: times are local ({local or stated}), but the zone is not certain. "
            f"{NAME_THE_ZONE}"
        )
    return None
