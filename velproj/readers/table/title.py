"""The lines above a table's header, and what they say of its station, place, time, units and codes."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from velproj.readers.notes import Notes
from velproj.readers.table.angles import counts_backward, find_angle, find_angles
from velproj.readers.table.cells import kind_of
from velproj.readers.table.header import plain_name
from velproj.readers.units import si_factor

_LONGEST = 1000  # characters of a line that are looked at
_MARKS = " \t#%!*/\"'"
_ENTRY = re.compile(
    r"(?P<key>[^\W\d][\w /.'-]{0,60}?)(?: ?[(\[](?P<remark>[^)\]]{0,60})[)\]])?\"?"
    r"(?: *[:=,;\t|]| +(?=[-+\u2212]?\.?\d))(?P<value>.*)"
)
_NEXT_ENTRY = re.compile(
    r"(?i)(?:[,;|\t]|  )(?=[a-z][\w ]{0,30}(?:\([^)]{0,20}\))? ?[:=])"
    r"|[ ,;|\t](?=(?:lat|long?)(?:itude)?(?: ?\([^)]{0,20}\))?\W{1,4}[nsew]? ?\d)"
)
_OWNER = r"((start|station|site|nmea|gps|cast|deployment|mooring|sensor|gauge|buoy)_)?"
_HOW = r"(_(decimal|dec|dd|deg|degrees|[nsew]|north|south|east|west|wgs_?84))*"
_AXES = {"lat": f"{_OWNER}lat(itude)?{_HOW}", "lon": f"{_OWNER}(lon|long|longitude){_HOW}"}
_PAIR = rf"{_OWNER}(wgs_?84_)?(position|coordinates|location|lat[a-z]*_lon[a-z]*|lon[a-z]*_lat[a-z]*)"
_ID = r"(station|site|gauge|stn|buoy)_?(id|code|number|no|nr)"
_NAME = r"(station|site|gauge|port|location)(_?name)?"
_START = (
    r"((cast|start|profile|nmea|sample|measurement|observation)_)*"
    r"(date_?(and_)?time|time_?stamp|time|date)(_(utc|gmt|local|start))*"
)
_MISSING = (
    r"(missing|null|fill|no_?data|bad|absent|dummy)(_data)?_?(values?|flag|code|indicator)"
    r"|missing(_data)?|no_?data"
)
_KEY = re.compile(rf"({'|'.join((*_AXES.values(), _ID, _NAME, _START, _MISSING))}|time_?zone|units?)(_|$)")
_NINES = re.compile(r"9+\.9{2,}|9{2,}\.[09]|32767\.0")
_LETTERED = r"(?<![\w.])\d[\d.°' ]{0,14}[NS][,; ]+\d[\d.°' ]{0,14}[EW]\b"
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


class TitleEntry(NamedTuple):
    """A line such as "Cast time (UTC): 2021-05-04 10:00". `name` is its key in lower_snake_case."""

    key: str
    name: str
    remark: str
    value: str

    @property
    def label(self) -> str:
        """The key with its remark."""
        return f"{self.key} ({self.remark})" if self.remark else self.key

    @property
    def first_cell(self) -> str:
        """The value without any further cells of its line."""
        return re.split(r"[;\t|]|,(?! \d)", self.value)[0].strip('" ')


def numbers_in(text: str) -> list[float]:
    """The numbers in a value, other than those in quotes."""
    return [float(word) for word in _NUMBER.findall(re.sub(r'"[^"]*"', "", text))]


class Title:
    """Lines of keys and values, or of prose, with or without comment marks."""

    def __init__(self, lines: Iterable[str] = ()) -> None:
        bare = (line[:_LONGEST].replace("\u00a0", " ").lstrip(_MARKS).strip(" \t,;|") for line in lines)
        self.lines = [_key_first(line) for line in bare if line]

    @cached_property
    def entries(self) -> list[TitleEntry]:
        """Every key with its value. A line may hold several."""
        return [entry for line in self.lines for entry in _entries(line)]

    def all(self, pattern: str) -> list[TitleEntry]:
        """The entries whose name fits."""
        return [entry for entry in self.entries if re.fullmatch(pattern, entry.name)]

    def find(self, *patterns: str) -> TitleEntry | None:
        """The first entry with a value, by the first pattern that has one."""
        return next((entry for pattern in patterns for entry in self.all(pattern) if entry.value), None)

    def after(self, words: str) -> str | None:
        """The rest of the first line that begins with these words, whatever parts it from them."""
        start = r"[\W_]+".join(map(re.escape, re.findall(r"[^\W_]+", words)))
        found = (re.match(rf"(?i){start}[\s:=]+(\S.*)", line) for line in self.lines if start)
        return next((match[1] for match in found if match), None)

    def phrases(self, pattern: str) -> list[str]:
        """Every match in the lines, in any letter case."""
        return [found for line in self.lines for found in re.findall(pattern, line, re.IGNORECASE)]

    def station(self) -> tuple[str, str]:
        """The station's id and name; each is empty if it is not given."""
        named = [entry.value.strip('"') for entry in self.all(_NAME)]
        codes = [entry.first_cell for entry in self.all(_ID)]
        codes += [value for value in named if re.fullmatch(r"[A-Za-z-]*\d[\w-]*", value)]
        codes += [match[0] for value in named if (match := re.match(r"\d{5,}\b", value))]
        names = (value for value in named if value not in codes and re.match(r"[^\W\d]", value))
        return next((code for code in codes if re.fullmatch(r"[\w.-]+", code)), ""), next(names, "")

    def position(self, notes: Notes) -> tuple[float, float]:
        """Degrees north and east; NaN where the lines give none."""
        lat, lon = (self._angle(role) for role in _AXES)
        if np.isnan(lat) and np.isnan(lon):
            lat, lon = self._pair(notes)
        # Canada's archive writes its longitudes, which are all west, without a sign.
        is_canadian = self.find("longitude_decimal_degrees") and self.find("station_number", "slev")
        if is_canadian and lat > 41 and 50 < lon < 142:
            notes.assume("The longitude has no sign, and is west, as in all files of Canada's MEDS archive.")
            return lat, -lon
        return lat, lon

    def _angle(self, role: str) -> float:
        for entry in self.all(_AXES[role]):
            if np.isfinite(angle := find_angle(entry.value, role)):
                return -abs(angle) if counts_backward(entry.label, role) else angle
        return np.nan

    def _pair(self, notes: Notes) -> tuple[float, float]:
        for entry in self.all(_PAIR):
            order = re.findall("lat|lon", entry.label.lower())[:1]
            # NOOS files give x before y, in brackets.
            order = order or (["lon"] if entry.value.startswith("(") and self.find("analyse_time") else [])
            readings = find_angles(entry.value, *order)
            if len(readings) == 1:
                return readings[0]
            if readings:
                notes.doubt(
                    f"The position {entry.value!r} is not used: it may begin with either `lat` or `lon`."
                )
        in_prose = {pair for text in self.phrases(_LETTERED) for pair in find_angles(text)}
        return in_prose.pop() if len(in_prose) == 1 else (np.nan, np.nan)

    def start(self) -> list[TitleEntry]:
        """The entry that dates the record, and any other that adds its time of day. UTC is preferred."""
        timed = sorted(
            self.all(_START),
            key=lambda e: (not re.search("(?i)utc|gmt", e.label), e.name in ("date", "time")),
        )
        timed = [entry._replace(value=entry.first_cell) for entry in timed]
        dates = [
            e for e in timed if kind_of(e.value) == "date" or re.fullmatch(r"[12]\d{7}(\d{4,6})?", e.value)
        ]
        if not dates or ":" in dates[0].value:
            return dates[:1]
        clocks = (e for e in timed if kind_of(e.value) == "clock" or re.fullmatch(r"\d{3,6}", e.value))
        return [dates[0], *list(clocks)[:1]]

    @cached_property
    def missing_codes(self) -> list[float]:
        """The numbers that are said to mean a missing value."""
        texts = [entry.value for entry in self.all(_MISSING) if _NUMBER.match(entry.value)]
        texts += self.phrases(r"(?<![\w.])-?\d[\d.]* ?(?:=|means|indicates|denotes) ?(?:missing|no data)")
        texts += self.phrases(r"missing (?:values?|data) (?:are|is)[a-z ]{0,25} (-?\d[\d.]*)")
        # A count, as in "Missing: 12", or a flag's code, as in "9 = missing", may well be a measured value.
        codes = [code for text in texts for code in numbers_in(text)[:1]]
        return [code for code in codes if code < 0 or code >= 1e20 or _NINES.fullmatch(str(code))]

    def units(self) -> list[str]:
        """What lines such as "Units: ft" say."""
        found = (re.match(r"[^\W\d][\w/ -]*", entry.value) for entry in self.all("unit[se]?|einheit"))
        return [match[0].strip() for match in found if match]

    def unit_of(self, subject: str, quantity: str) -> str | None:
        """The one unit of this quantity in such lines as "Depths are in feet" and "Units: ft"."""
        words = (
            self.phrases(rf"\b(?:{subject})s?(?: is| are)?(?: given)? in ((?:US survey )?[\w/]+)")
            + self.units()
        )
        words += self.phrases(rf"\b(?:{subject}|vertical)s?[ _]units?[\s:=,;]+([a-z][\w/ -]*)")
        units = {factor: word for word in words if (factor := si_factor(word, quantity))}
        return units.popitem()[1] if len(units) == 1 else None

    def length(self, pattern: str) -> float | None:
        """The length in m that an entry gives with its unit, as in "Anemometer height: 4.1 m"."""
        entry = self.find(pattern)
        match = entry and re.match(r"(\d+(?:[.,]\d+)?) ?([a-z]*)", entry.value)
        factor = entry and match and si_factor(match[2] or entry.remark, "length")
        return float(match[1].replace(",", ".")) * factor if match and factor else None


def _key_first(line: str) -> str:
    """Moving a sheet's columns also moves the cells of its title, and may put a value before its key."""
    cells = re.fullmatch(r"([^,;|\t]+|-?\d+,\d+)([,;|\t])+([^,;|\t:=]+)", line)
    if cells and _KEY.fullmatch(plain_name(cells[3])) and not _KEY.match(plain_name(cells[1]) + "_"):
        return cells[3].strip('" ') + cells[2] + cells[1].strip('" ')
    return line


def _entries(line: str) -> Iterator[TitleEntry]:
    start = 0
    for end in (*(match.start() for match in _NEXT_ENTRY.finditer(line)), len(line)):
        match = _ENTRY.match(line[start:end].strip(" \t,;|").lstrip('"'))
        value = match["value"].strip(" \t:=,;|") if match else ""
        if match and (value or end == len(line)):
            yield TitleEntry(match["key"].strip(), plain_name(match["key"]), match["remark"] or "", value)
            start = end
