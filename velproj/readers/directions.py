"""What a label says of a direction: from or toward, magnetic or true, and in which steps."""

import re

from velproj.readers.notes import Notes
from velproj.readers.table import Column, TextTable
from velproj.readers.table.header import plain_name

# "Clockwise from north", "relative to true north" and "0 to 360" say how the angle is counted.
_SCALE = re.compile(r"(from|to)_((the|true|magnetic|geographic|grid)_)*(north|t?n|36\d|359|180)(?![a-z])")
_IDIOM = re.compile(
    r"(rel|relative|respect|referenced|referred|corrected|converted|adjusted|rounded)_to(?![a-z])"
    r"|(derived|measured|computed|calculated|estimated|averaged|clockwise)_from"
)
_WORDS = {"from": {"from", "meteorological"}, "toward": {"to", "toward", "towards", "oceanographic"}}
_MAGNETIC = re.compile(r"(?<![a-z])(magnetic|deg(rees?)?_?m(ag)?|dir(ection)?_mag)(?![a-z])")
_CORRECTED = re.compile(r"(?<!not_)(?<!un)(?<!no_)(correct|adjust|appli|convert)|(?<!not_)true")
_OTHER_ANGLE = re.compile(r"(counter|anti)_?clockwise|(?<![a-z])ccw(?![a-z])|mathematical")
_OTHER_AXIS = re.compile(r"(along|long|a?cross)_?(shore|shelf|channel|stream|track|isobath)|streamwise")
_TENS = re.compile(r"(?i)\b(10'?s|tens)( of)? deg")


def is_in_tens(column: Column) -> bool:
    """Whether the column counts tens of degrees."""
    return bool(_TENS.search(column.wording))


def doubt_axes(label: str, wording: str, notes: Notes) -> None:
    """Warn where a component or a direction says that it is not counted as on a compass."""
    words = plain_name(wording)
    if _OTHER_AXIS.search(words) and not re.search("east|north", words):
        notes.doubt(f"{label} is read as eastward or northward, but seems to lie on other axes. Rotate it.")
    elif _OTHER_ANGLE.search(words) and "dir" in words:
        notes.doubt(f"{label} is read clockwise from north, but seems to count otherwise. Convert it.")


def doubt_bearing(table: TextTable, column: Column, declination: float | None) -> None:
    """Warn where the label or the title counts from magnetic north, or on other axes."""
    doubt_axes(repr(column.label), column.wording, table.notes)
    lines = table.title.phrases(r".*(?:direction|heading|bearing|north).*")
    names = [plain_name(text.replace("°", " deg ")) for text in (column.wording, *lines)]
    names = [name for name in names if not re.search("declination|variation", name) or "not_" in name]
    if not declination and any(_MAGNETIC.search(name) and not _CORRECTED.search(name) for name in names):
        table.notes.doubt(
            f"{column.label!r} is counted from magnetic north, but is read as true. Set `declination`."
        )


def stated_sense(label: str) -> str | None:
    """`from` or `toward`, if the label says one and not the other."""
    name = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))
    words = set(_IDIOM.sub("", _SCALE.sub("", name)).split("_"))
    senses = [sense for sense, own in _WORDS.items() if words & own]
    return senses[0] if len(senses) == 1 else None
