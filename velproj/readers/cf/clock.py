"""Which variable of a NetCDF file holds the times, and which zone they are in."""

import re
from collections.abc import Hashable, Iterable, Mapping
from datetime import UTC

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.cf.names import named_variable
from velproj.readers.cf.times import names_zone
from velproj.readers.notes import Notes
from velproj.readers.zones import NAME_THE_ZONE, to_utc
from velproj.settings.tables import TableOptions, parse_zone

# Not IMOS's `local_time_zone`, which is the site's: its times are UTC.
_ZONE_KEY = re.compile(r"(?i)time[ _-]?zone(_?(name|offset))?|tz(_?(name|offset))?|(utc|gmt)_?offset")
_MEANS_UTC = re.compile(
    r"(?i)(utc|gmt|ut|z)?\s*[-+]?0*[:.]?0*\s*(h\w*)?|[^\d+-]*\b(utc|gmt|zulu|universal|greenwich)\b[^\d+-]*"
)
_LOCAL_WORD = re.compile(r"(?i)(?<![a-z])(local|lst|ldt)(?![a-z])")
_ZONE_WORD = re.compile(r"(?:UTC|GMT)(?: ?[-+] ?[\d:]+)?|[A-Za-z]+/[A-Za-z_]+|(?<![A-Z])[A-Z]{3,4}(?![A-Z])")


def find_time(
    ds: xr.Dataset,
    dims: Iterable[Hashable],
    columns: Mapping[str, object],
    source: object,
    *,
    flat: bool = True,
) -> str | None:
    """The dates that the settings name, else the likeliest along these dimensions.

    If `flat`, they lie along one dimension or are a lone date; if not, they may differ for each station.
    """
    along = set(dims)
    fitting = [
        str(name)
        for name, item in ds.variables.items()
        if item.dtype.kind == "M"
        if (flat and item.size == 1) or (set(item.dims) <= along and (item.ndim == 1 or not flat))
    ]
    if named := named_variable(ds, "time", columns, source):
        if ds.variables[named].dtype.kind == "M" and named not in fitting:
            raise InputError(f"{source}: {named} does not lie along the data. Correct `columns.time`.")
        return named if named in fitting else None

    def rank(name: str) -> tuple[object, ...]:
        item, word = ds.variables[name], name.lower()
        is_utc, is_marked = "utc" in word or "gmt" in word, item.attrs.get("standard_name") == "time"
        return word == "valid_time", item.size, is_utc, word == "time", is_marked, name in along

    return max(fitting, key=rank, default=None)


def in_utc(
    stamps: np.ndarray, ds: xr.Dataset, name: str, options: TableOptions, source: object, notes: Notes
) -> np.ndarray:
    """Stamps of the variable `name` in UTC, given as its units decode them and in the order of the file.

    A zone in the units settles it, as an offset in a table's stamp does. Next come the setting `time_zone`
    and the variable's own word. Anything else that speaks of local time stops the reading.
    """
    units = ds.variables[name].encoding.get("stated_units", "")
    own, general = _stated_zone(name, ds.variables[name].attrs), _zone_attribute(ds.attrs)
    given = options.time_zone
    if names_zone(units):
        if given or own not in (None, "UTC"):
            notes.add(f"Times are as their units say ({units}), and not in {given or own}.")
        return stamps
    if given:
        said = own or general or ("UTC" if "CF" in str(ds.attrs.get("Conventions")) else "")
        if parse_zone(said) not in (None, parse_zone(given)) and (own or parse_zone(given) != UTC):
            notes.doubt(f"Times are read as {given}, by `time_zone`, although the file says {said}.")
        else:
            notes.add(f"Times are in {given}, by `time_zone`.")
    elif (own or general) in (None, "UTC"):
        return stamps
    elif own and parse_zone(own) and not re.search(r"since 1970-0?1-0?1(?!\d)", units):
        notes.add(f"Times are in {own}, as the file says.")
    else:
        # A global attribute may only say where the site is, and Unix time is UTC wherever it was logged.
        raise AmbiguousInput(
            f"{source}: speaks of the zone {own or general!r}, but it is not certain how {name} is meant. "
            f'{NAME_THE_ZONE} Give "UTC" if the times are not local. Or write the offset in their units.'
        )
    zone, known = parse_zone(given or own or "") or UTC, ~np.isnat(stamps)
    local = stamps[known].astype("datetime64[s]").astype(float)
    shift = to_utc(local, zone, options.repeated_hour, source, notes) - local
    moved = stamps.copy()
    moved[known] += shift.astype("timedelta64[s]")
    return moved


def _zone_attribute(attrs: Mapping[Hashable, object]) -> str | None:
    for key, value in attrs.items():
        if _ZONE_KEY.fullmatch(str(key)) and (text := re.sub(r"\.0+$", "", str(value).strip())):
            return "UTC" if _MEANS_UTC.fullmatch(text) and not _LOCAL_WORD.search(text) else text
    return None


def _stated_zone(name: str, attrs: Mapping[Hashable, object]) -> str | None:
    """What the variable's attributes, or else its names, say of its zone."""
    label = f"{name.upper()} {attrs.get('long_name', '')}"
    named = [word for word in _ZONE_WORD.findall(label) if parse_zone(word)]
    if len({parse_zone(word) for word in named}) > 1:
        named = [" or ".join(named)]
    words = [*("UTC" if parse_zone(word) == UTC else word for word in named), *_LOCAL_WORD.findall(label)]
    return _zone_attribute(attrs) or next(iter(words), None)
