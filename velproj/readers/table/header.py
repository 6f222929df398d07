"""Column names, and the units written in them or under them."""

import re
import unicodedata
from dataclasses import dataclass

from velproj.readers.units import si_factor, unit_ratio
from velproj.settings.tables import parse_zone

_LONGEST = 300  # characters of a label
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_QUANTITIES = ("length", "speed", "pressure", "density", "conductivity", "angle")
_OTHER_UNITS = re.compile(
    r"(deg(rees?)?|°)[ _]?(c|f|k|n|e|w|s|north|east|west|south|celsius)|%|psu|1|s|sec|c|k"
    r"|pss-?78|ip?ts-?\d\d|yr|mo|dy|hr|mn|nmi|ts|rn|avg"
    r"|smp|local|lst(/ldt)?|iso ?8601|[ymdhs]{2,4}([-/.: t]+[ymdhs]{2,4})+z?|\w+ since .*",
    re.I,
)
# Without brackets, "ms" can only be metres a second: no column that is read holds milliseconds.
_SHORT_SPEEDS = {"ms": "m/s", "cms": "cm/s", "mms": "mm/s", "kmhr": "km/h"}
_DATUM = r"(?:M[LH]{1,2}WS?|A?MSL|MTL|NAVD ?(?:88)?|NGVD ?(?:29)?|AHD|A?ODN?|A?CD|LAT|NAP|NH?N)"
_ON_DATUM = re.compile(
    rf"(?i)(.+[ _](?:[cm]?m|ft|feet|met(?:er|re)s|fathoms))[ _]+(?:(?:above|below)[ _].+|{_DATUM})"
)
# A multiple of a unit, as in "0.1 m/s" and "m x 100", is not that unit.
_SCALED = re.compile(r"(?i)(?<![\d.])0[.,]0*1(?!\d)|(?:[\u00d7*]|\bx) ?10+\b|tenths|hundredths")
_RULER = re.compile(r"(?i)\d+[sdn]|[-=_:+ ]+|string|(float|u?int)\d*|integer|double|%[\d.]*[dfs]")
_PHRASE = re.compile(
    r"(?i)\b(?:(?:water|sea|tide) (?:level|height)|wind (?:from |to )?(?:speed|dir\w*|gust|[uv]\b)"
    r"|air (?:pressure|temp\w*)|station (?:id|name))"
)


@dataclass(frozen=True)
class Column:
    """One column: its label as written, and its name in lower_snake_case without the units."""

    index: int
    label: str
    name: str
    unit: str | None = None
    remarks: tuple[str, ...] = ()
    kind: str = "number"
    from_rows: bool = False  # made of the values of one quantity in a long table

    @property
    def wording(self) -> str:
        """The label with whatever the rows under it add."""
        return " ".join(
            dict.fromkeys((self.label, *(text for text in self.remarks if text not in self.label)))
        )

    @property
    def temperature_scale(self) -> str | None:
        """F or K, if the wording names one of them."""
        stated = re.search(
            r"(?i)(?<![a-z])(?:deg(?:rees)?[ _]?)?(f|k|fahrenheit|kelvin)(?![a-z])", self.wording
        )
        return stated[1] if stated else None

    @property
    def height(self) -> float | None:
        """The sensor's height in m, in such labels as u10 and "speed 5 m"."""
        match = re.search(r"(?i)^[uv](10)\b|(?<![\d.])(\d{1,3}(?:\.\d+)?)[ _]?m(?![a-z/]|[ _]?s)", self.label)
        return float(match[1] or match[2]) if match else None


def plain_name(text: str) -> str:
    """The words of a label in lower case, without accents, joined by underscores."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKD", text))
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"[\u0300-\u036f]", "", text).lower()))


def as_unit(text: str) -> str | None:
    """The text, if it is a unit that can be converted."""
    text = _SHORT_SPEEDS.get(text.strip().lower(), text.strip())
    return text if any(si_factor(text, quantity) for quantity in _QUANTITIES) else None


def is_units_row(cells: list[str]) -> bool:
    """Whether most of the cells name a unit, a zone or a date pattern."""
    words = [word for cell in cells if (word := cell.strip(" ()[]#"))]
    known = sum(bool(as_unit(word) or _OTHER_UNITS.fullmatch(word) or parse_zone(word)) for word in words)
    return known >= len(words) / 2


def is_ruler(cells: list[str]) -> bool:
    """Whether the cells only underline the header, or give each column's width or type."""
    words = [cell for cell in cells if cell and not re.fullmatch("(?i)date(time)?|time(stamp)?", cell)]
    return 3 * sum(bool(_RULER.fullmatch(word)) for word in words) > 2 * len(words)


def _leading_unit(remark: str) -> str | None:
    """The unit in such remarks as "m", "in feet" and "m above MLLW", but not in "2 m", which is a place."""
    if _SCALED.search(remark):
        return None
    remark = re.sub(rf"^([cm]?m|ft)_?{_DATUM}$", r"\1", remark.strip())
    words = re.split(r"[\s,;]+", re.sub(r"(?i)^in\s+(?=\w)", "", remark))
    return next(filter(None, (as_unit(" ".join(words[:count])) for count in range(len(words), 0, -1))), None)


def _trailing_unit(text: str) -> tuple[str, str | None]:
    """Part a label such as "level_m", "u_cm_s", "level/ft" or "speed in knots" into name and unit."""
    if _SCALED.search(text):
        return text, None
    for match in re.finditer(r"(?i)[ _]in[ _]|[\s_,/.-]+", text):
        name, tail = text[: match.start()], text[match.end() :]
        respelled = re.sub(r"(?i)^(\w+?)[_ ](s|sec|h|hr)(?:[_-]?1)?$", r"\1/\2", tail)
        unit = as_unit(tail) or as_unit(respelled)
        # A length after a number is where the sensor is, as in "u 10 m".
        if name and unit and not (re.search(r"(?<![^\s_])[\d.]+$", name) and si_factor(unit, "length")):
            return name, unit
    if (on_datum := _ON_DATUM.fullmatch(text)) and (parted := _trailing_unit(on_datum[1]))[1]:
        return parted
    return text, None


def describe_column(index: int, label: str, below: str, kind: str) -> Column:
    """The column with this label, and this cell in the units row."""
    label = label.strip()[:_LONGEST]
    text = unicodedata.normalize("NFKC", label)
    # THREDDS writes u[unit="m s-1"].
    remarks = [re.sub(r"(?i)^units?\s*[=:]", "", own).strip(" \"'") for own in _BRACKETS.findall(text)]
    if below := below[:_LONGEST].strip(" ()[]"):
        remarks.append(below)
    name = _BRACKETS.sub(" ", text).strip()
    stated = list(map(_leading_unit, remarks))
    if kind not in ("date", "clock"):
        name, trailing = _trailing_unit(name)
        stated.append(trailing)
    unit = next(filter(None, stated), None)
    if clash := next((other for other in stated if unit_ratio(other, unit) not in (None, 1)), None):
        unit = f"{unit} or {clash}"  # no known unit, so whoever reads the column asks for `units`
    return Column(index, label, plain_name(name), unit, tuple(text for text in remarks if text != unit), kind)


def split_spaced_header(line: str) -> list[list[str]]:
    """The ways to part a header at spaces, where a name may hold some too; the likeliest comes first."""
    word = r'"[^"]*"|[^\s(\[]+(?:\s?[(\[][^)\]]*[)\]])*|\S+'
    joined = _PHRASE.sub(lambda match: match[0].replace(" ", "\0"), line)
    stamped = re.sub(r"(?i)\bdate time\b", lambda match: match[0].replace(" ", "\0"), joined)
    ways = [re.findall(word, joined), re.split(r"\s{2,}", line.strip()), re.findall(word, stamped)]
    return [[name.replace("\0", " ").strip('"') for name in way] for way in ways]
