"""Which variable of a NetCDF file holds the times, which moments they stand for, and in which zone."""

import re
from collections.abc import Hashable, Iterable, Mapping
from datetime import UTC

import numpy as np
import pandas as pd
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.cf.decoding import bounds_name
from velproj.readers.cf.flags import flags_of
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


def no_time(ds: xr.Dataset, name: Hashable, source: object) -> InputError:
    """The error for a variable that has no dates, with the reason if a time could not be decoded."""
    for other, variable in ds.variables.items():
        if fault := variable.encoding.get("time_fault"):
            return InputError(
                f"{source}: {name} has no time, since {fault}. Correct the attributes of {other}."
            )
    return InputError(
        f'{source}: {name} has no time with units such as "hours since 2000-01-01", which give no dates '
        "otherwise. Add one, or name it in `columns.time`."
    )


def coverage(ds: xr.Dataset) -> tuple[np.datetime64, np.datetime64]:
    """The start and the end that the global attributes give, in UTC; NaT where they give none."""
    texts = [
        str(ds.attrs.get(f"time_coverage_{side}", "")).removesuffix("UTC").strip()
        for side in ("start", "end")
    ]
    start, end = (
        pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce").tz_localize(None).to_numpy("M8[s]")
    )
    return start, end


def with_stated_time(ds: xr.Dataset, notes: Notes) -> xr.Dataset:
    """For a single map or cast without a time variable: with `time` at the middle of its coverage, if any."""
    start, end = coverage(ds)
    if np.isnat(start) or any(str(name).lower() == "time" for name in (*ds.variables, *ds.dims)):
        return ds
    notes.assume(f"The time is taken from time_coverage_start{'' if np.isnat(end) else ' and _end'}.")
    moment = start if np.isnat(end) else start + (end - start) // 2
    return ds.assign(time=xr.Variable((), moment, encoding={"has_zone": True}))


def time_bounds(ds: xr.Dataset, name: str, other: str | None = None) -> np.ndarray | None:
    """The start and the end of each step, on a last axis. `other` names a variable to take them from."""
    time, found = ds.variables[name], other or bounds_name(ds, name)
    bounds = ds.variables.get(found)
    if (
        bounds is None
        or bounds.size != 2 * time.size
        or (bounds.dtype.kind == "M") != (time.dtype.kind == "M")
    ):
        return None
    if set(time.dims) < set(bounds.dims):
        bounds = bounds.transpose(*time.dims, ...)
    return bounds.values.reshape(*time.shape, 2)


def moments(ds: xr.Dataset, name: str, of: Hashable, notes: Notes) -> xr.Variable:
    """The dates for which the variable `of` holds, on the file's clock: a mean holds at its middle.

    They are NaT where a flag calls the time bad.
    """
    time = ds.variables[name].to_base_variable()
    stamps, bounds = time.values, time_bounds(ds, name)
    methods = str(ds.variables[of].attrs.get("cell_methods", ""))
    if bounds is not None and not re.search(rf"(?i)\b(time|{re.escape(name)}) ?: ?point", methods):
        width = bounds[..., 1] - bounds[..., 0]
        shift = bounds[..., 0] + width / 2 - stamps
        # An end is often written as the last second before it.
        shift = np.where(
            width > np.timedelta64(1, "m"), (shift + np.timedelta64(500, "ms")).astype("m8[s]"), shift
        )
        is_off = np.abs(shift) > np.abs(width) / 50
        if (is_off & (np.abs(shift) > np.abs(width)) & (width != np.timedelta64(0))).any():
            notes.doubt(f"The bounds of {name} lie far from its stamps, and are ignored.")
        elif (is_off := is_off & (width > np.timedelta64(0))).any():
            notes.add(f"Means are stamped at the middle of the bounds of {name}.")
            stamps = np.where(is_off, stamps + shift, stamps)
    for flag in flags_of(ds, name):
        bad = flag.marks_bad(flag.variable.set_dims(time.sizes).values) & flag.is_explained
        notes.count(
            f"{flag.name} marks {{}} times as bad; they are dropped.", int((bad & ~np.isnat(stamps)).sum())
        )
        stamps = np.where(bad, np.datetime64("NaT"), stamps)
    return time.copy(data=stamps)


def utc_times(
    ds: xr.Dataset, name: str, of: Hashable, options: TableOptions, source: object, notes: Notes
) -> np.ndarray:
    """The `moments` in UTC and in one row, to the millisecond: fractions of a day are never exact."""
    stamps = (moments(ds, name, of, notes).values.ravel() + np.timedelta64(500, "us")).astype(
        "datetime64[ms]"
    )
    return in_utc(stamps, ds, name, options, source, notes)


def whole_seconds(times: np.ndarray) -> np.ndarray:
    """Times rounded to datetime64[s]."""
    return (times + np.timedelta64(500, "ms")).astype("datetime64[s]")


def in_utc(
    stamps: np.ndarray, ds: xr.Dataset, name: str, options: TableOptions, source: object, notes: Notes
) -> np.ndarray:
    """Stamps of the variable `name` in UTC, given as its units decode them and in the order of the file.

    A zone in the units settles it, as an offset in a table's stamp does. Next come the setting `time_zone`
    and the variable's own word. Anything else that speaks of local time stops the reading.
    """
    encoding = ds.variables[name].encoding
    units, given = encoding.get("stated_units", ""), options.time_zone
    own, general = _stated_zone(name, ds.variables[name].attrs), _zone_attribute(ds.attrs)
    if names_zone(units) or encoding.get("has_zone"):
        if given or own not in (None, "UTC"):
            record = notes.add if own in (None, "UTC") else notes.doubt
            record(f"Times are as their units say ({units or 'ISO dates'}), and not in {given or own}.")
        return stamps
    if given:
        said = own or general or ("UTC" if "CF" in str(ds.attrs.get("Conventions")) else "")
        if parse_zone(said) not in (None, parse_zone(given)) and (own or parse_zone(given) != UTC):
            notes.doubt(f"Times are read as {given}, by `time_zone`, although the file says {said}.")
        else:
            notes.add(f"Times are in {given}, by `time_zone`.")
    elif (own or general) in (None, "UTC"):
        if not (own or general or "CF" in str(ds.attrs.get("Conventions"))):
            notes.assume("The file names no zone, so its times are taken as UTC (`time_zone`).")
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
