"""Latitudes and longitudes as people write them."""

import re

import numpy as np

from velproj.core.errors import InputError
from velproj.readers.table.cells import is_missing, signed
from velproj.readers.table.header import plain_name

_HEMISPHERES = {"lat": ({"s", "south"}, {"n", "north"}), "lon": ({"w", "west"}, {"e", "east"})}
_LONGEST = 100  # characters
_LIMITS = {"lat": 90, "lon": 360}
_ANGLE = re.compile(
    r"([NSEW])? ?([-+]?[\d.]+)(?:[°º: ]+([\d.]+)(?:['\u2032: ]+([\d.]+))?)?[°º'\"\u2032\u2033, ]*([NSEW])?"
)
_WORDS = re.compile(
    r"(?<![A-Z])(?:DEG(?:REES?)?|MIN(?:UTES?)?|SEC(?:ONDS?)?)|(?<=[NS])O[RU]TH|(?<=[EW])[AE]ST|_"
)


def _tidy(text: str) -> str:
    return " ".join(_WORDS.sub(" ", text.upper().replace("\N{MINUS SIGN}", "-")).split())


def _degrees(match: re.Match[str] | None) -> float | None:
    try:
        degrees, minutes, seconds = (
            abs(float(part or 0)) for part in (match.group(2, 3, 4) if match else ())
        )
    except ValueError:
        return None
    assert match
    is_negative = match[2].startswith("-") or (match[1] or match[5]) in ("S", "W")
    size = degrees + minutes / 60 + seconds / 3600
    return None if max(minutes, seconds) > 60 else -size if is_negative else size


def parse_angle(cell: str, source: object) -> float:
    """A latitude or longitude in any usual spelling, in degrees north or east."""
    if is_missing(cell):
        return np.nan
    # A position never has thousands, so a comma in it is a decimal mark.
    text = _tidy(signed(cell).replace(",", "."))
    is_short = len(text) <= _LONGEST
    if is_short and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?", text):
        return float(text)
    if not is_short or (degrees := _degrees(_ANGLE.fullmatch(text))) is None:
        raise InputError(f"{source}: {cell[:60]!r} is not a latitude or longitude. Give decimal degrees.")
    return degrees


def find_angle(text: str, role: str) -> float:
    """The `lat` or `lon` with which a text begins; NaN if it begins with none."""
    text = _tidy(text.strip('" ')[:_LONGEST])
    text = text if "." in text else re.sub(r"(?<=\d),(?=\d)", ".", text, count=1)
    # The first letter of a word that follows is no hemisphere.
    degrees = _degrees(_ANGLE.match(re.sub(r"[A-Z]{2}.*", "", text)))
    return degrees if degrees is not None and abs(degrees) <= _LIMITS[role] else np.nan


def find_angles(text: str, first: str | None = None) -> list[tuple[float, float]]:
    """Each latitude and longitude that two angles may stand for. `first` is `lat` or `lon`, if known."""
    text = _tidy(text.strip('"()[] ')[:_LONGEST])
    lettered = re.fullmatch(r"([NSEW][^NSEW]+|[^NSEW]+[NSEW])[,;/ ]*([NSEW][^NSEW]+|[^NSEW]+[NSEW])", text)
    parts = list(lettered.groups()) if lettered else re.split(r" ?[,;/] ?| ", text)
    if len(parts) != 2:
        return []
    if lettered:
        first = "lat" if re.search("[NS]", parts[0]) else "lon"
    orders = [order for name, order in (("lat", parts), ("lon", parts[::-1])) if first in (None, name)]
    readings = [(find_angle(lat, "lat"), find_angle(lon, "lon")) for lat, lon in orders]
    return [pair for pair in readings if np.isfinite(pair).all()]


def counts_backward(label: str, role: str) -> bool:
    """Whether a label counts its `lat` southward or its `lon` westward, as "Lon (W)" does."""
    name = plain_name(re.sub(r"[Dd]eg(rees?)?(?=[NSEW])", " ", label))
    words = set(re.sub(r"(?<![a-z])m+_s(?![a-z])", "", name).split("_"))  # the s of "d m s" is seconds
    backward, forward = _HEMISPHERES[role]
    return bool(words & backward and not words & {*forward, "negative", "neg", "ve"})
