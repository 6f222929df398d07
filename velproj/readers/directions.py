"""What a label says of a direction: from or toward, magnetic or true, and in which steps."""

import re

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
_TENS = re.compile(r"(?i)\b(10'?s|tens)( of)? deg")


def is_in_tens(column: Column) -> bool:
    """Whether the column counts tens of degrees."""
    return bool(_TENS.search(column.wording))


def doubt_magnetic(table: TextTable, column: Column, declination: float | None) -> None:
    """Warn where the label or the title counts from magnetic north, and no declination is set."""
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
