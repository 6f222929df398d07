"""Whether a label says that a direction is where a flow comes from or where it goes."""

import re

from velproj.readers.table.header import plain_name

# "Clockwise from north", "relative to true north" and "0 to 360" say how the angle is counted.
_SCALE = re.compile(r"(from|to)_((the|true|magnetic|geographic|grid)_)*(north|t?n|36\d|359|180)(?![a-z])")
_IDIOM = re.compile(
    r"(rel|relative|respect|referenced|referred|corrected|converted|adjusted|rounded)_to(?![a-z])"
    r"|(derived|measured|computed|calculated|estimated|averaged|clockwise)_from"
)
_WORDS = {"from": {"from", "meteorological"}, "toward": {"to", "toward", "towards", "oceanographic"}}


def stated_sense(label: str) -> str | None:
    """`from` or `toward`, if the label says one and not the other."""
    name = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))
    words = set(_IDIOM.sub("", _SCALE.sub("", name)).split("_"))
    senses = [sense for sense, own in _WORDS.items() if words & own]
    return senses[0] if len(senses) == 1 else None
