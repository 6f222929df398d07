"""What one file states of the radars' frequency, or of the depth of its currents."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from velproj.core.sensing import HIGHEST_FREQUENCY, LOWEST_FREQUENCY, as_megahertz
from velproj.readers.cf.levels import in_metres, positive_of
from velproj.readers.cf.names import standard_name

_DEEPEST = 5.0  # m; a greater depth is not a radar's
_MEGAHERTZ = {"hz": 1e-6, "hertz": 1e-6, "s-1": 1e-6, "1/s": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}
# Of a name without its separators, such as TransmitCenterFreqMHz or radar_frequency.
_FREQUENCY_NAME = re.compile(
    r"(?P<kind>(?:radar|transmit(?:ter)?|tx|operating)?(?:cent(?:er|re|ral)|carrier)?)"
    r"freq(?:uency|uencies)?(?P<unit>[kmg]?hz)?"
)
_QUANTITY = re.compile(r"(\d+\.?\d*(?:e\+?\d+)?) ?([kmg]?hz)?")
# The attributes that name the radar. Longer prose may speak of other radars, or of a bandwidth.
_LABELS = ("platform", "instrument", "sensor", "title")
_IN_LABEL = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?)[ -]?MHz\b")
_SEVERAL_IN_LABEL = re.compile(r"\d(?:[^\w.]|and|or|to)+[\d.]+[ -]?MHz|bandwidth", re.IGNORECASE)
_DEPTH_ATTRIBUTES = ("depth_mean", "sensing_depth")  # NCEI's archive of HFRNet, and `open_radar`


class Statement(NamedTuple):
    """Either the frequencies of a file's sites in MHz, or a depth in m."""

    key: str  # where in the file it stands
    frequencies: tuple[float, ...] = ()
    depth: float | None = None


def in_header(entries: Iterable[tuple[str, Any]]) -> Statement | None:
    """The frequencies among named values. A name may come once for each site."""
    found = [(name, mhz) for name, value in entries for mhz in _frequencies(name, value)]
    return Statement(found[0][0], tuple(mhz for _, mhz in found)) if found else None


def in_dataset(ds: xr.Dataset, surface: Mapping[Hashable, int]) -> Statement | None:
    """The frequencies in an open dataset, or else the depth of the level that is read."""
    for name, variable in ds.variables.items():
        is_named = variable.ndim <= 1 and _frequency_name(str(name))
        if is_named and (found := _frequencies(str(name), variable.values, variable.attrs.get("units"))):
            return Statement(str(name), found)
    if stated := in_header(ds.attrs.items()):
        return stated
    for key in _LABELS:
        label = str(ds.attrs.get(key, ""))
        numbers = set(_IN_LABEL.findall(label))
        is_single = len(numbers) == 1 and not _SEVERAL_IN_LABEL.search(label)
        if is_single and (found := _frequencies("frequency", numbers.pop(), "MHz")):
            return Statement(key, found)
    return next(filter(None, (as_depth(*item) for item in _depths(ds, surface))), None)


def as_depth(key: str, metres: float) -> Statement | None:
    """A depth, if it can be a radar's. Most files give 0, which only means the surface."""
    depth = round(metres, 3)  # the same from single and double precision
    return Statement(key, depth=depth) if round(depth, 1) > 0 and depth < _DEEPEST else None


def _frequency_name(name: str) -> re.Match[str] | None:
    return _FREQUENCY_NAME.fullmatch(re.sub(r"[\W_]", "", name.lower()))


def _frequencies(name: str, value: Any, units: object = None) -> tuple[float, ...]:
    if not (named := _frequency_name(name)):
        return ()
    found = []
    for number, written in _quantities(value):
        if unit := written or str(units or "").strip().lower() or named["unit"]:
            found.append(number * _MEGAHERTZ.get(unit, np.nan))
        elif named["kind"]:  # a bare `frequency` may be that of the maps
            found.append(as_megahertz(number) or np.nan)
    return tuple(round(mhz, 4) for mhz in found if LOWEST_FREQUENCY <= mhz <= HIGHEST_FREQUENCY)


def _quantities(value: Any) -> list[tuple[float, str | None]]:
    """The numbers of an array or of a text like "4.5, 4.8 MHz", with their units. Other text has none."""
    values = np.ravel(value)
    if values.dtype.kind in "iuf":
        return [(float(number), None) for number in values]
    # A comma between digits may be a decimal one, so it does not separate.
    text = "; ".join(item.decode("latin-1") if isinstance(item, bytes) else str(item) for item in values)
    parts = [_QUANTITY.fullmatch(part.strip()) for part in re.split(r";|, ", text.lower())]
    matches = [part for part in parts if part]
    if len(matches) < len(parts):
        return []
    return [(float(match[1]), match[2] or matches[-1][2]) for match in matches]


def _depths(ds: xr.Dataset, surface: Mapping[Hashable, int]) -> Iterator[tuple[str, float]]:
    for name, variable in ds.variables.items():
        standard = standard_name(variable)
        is_depth = standard == "depth" if standard else str(name).lower() in ("depth", "deph", "z")
        # A depth on any other dimension is the water's, or a site's.
        if is_depth and variable.dtype.kind in "iuf" and set(variable.dims) <= set(surface):
            level = float(in_metres(variable.isel(surface, missing_dims="ignore")))
            yield str(name), {"up": -level, "down": level}.get(positive_of(variable), abs(level))
    for key in _DEPTH_ATTRIBUTES:
        if len(numbers := _quantities(ds.attrs.get(key, ""))) == 1:
            yield key, numbers[0][0]
