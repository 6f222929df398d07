"""When the maps of a gridded file hold: on dates, in certain months of any year, or always."""

import calendar
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import cftime
import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.cf.clock import coverage, in_utc, time_bounds
from velproj.readers.cf.decoding import decode_time
from velproj.readers.cf.names import find_variable, named_variable
from velproj.readers.cf.times import has_time_units
from velproj.readers.notes import Notes, refuse_rivals
from velproj.settings.stratification import StratificationSettings

#: Each kind of map serves only where those before it do not.
KINDS = ("dated", "monthly", "seasonal", "steady")

_MONTHS_SINCE = re.compile(r"(?i)\s*months?\s+since\s+(\d{1,4})-(\d\d?)(?:-(\d\d?))?")
_BEFORE_RECORDS = re.compile(r"(?i)since\s+0{0,3}[01]-")
_RESOLUTION = re.compile(r"P0*(\d+)([MY])")
# Times of a model's run or of the file's making, which say nothing of when a map holds.
_NOT_VALID = re.compile(r"(?i)ref(erence)?(_?(time|date)|\b)|run|init|start|base|creat|analysis|origin|epoch")
_YEAR = np.timedelta64(359, "D")  # from the first day to the last, in the shortest calendar
_MONTH_NAMES = "january february march april may june july august september october november december"
_MEND = 'Set `time_axis` to "dated", "monthly" or "steady".'


class MapTime(NamedTuple):
    """When the map at `position` holds. `moment` is in seconds since 1970, or a month from 1 to 12, or 0."""

    kind: str
    moment: int
    #: Tells apart the maps of one file that hold in the same month.
    repeat: int
    position: int


def find_clock(
    ds: xr.Dataset, dims: Sequence[Hashable], settings: StratificationSettings, source: object
) -> str | None:
    """The variable that holds the times or the months along these dimensions, or else a lone one."""
    if named := named_variable(ds, "time", settings.columns, source):
        return named
    ranked = []
    for name, item in ds.variables.items():
        word, standard = str(name).lower(), item.attrs.get("standard_name")
        is_along = item.ndim == 1 and item.dims[0] in dims
        is_time = has_time_units(item.attrs.get("units")) and standard != "forecast_reference_time"
        is_named = word in ("time", "valid_time", "month") or standard == "time"
        if (is_time and is_along) or (is_named and (is_along or item.size == 1)):
            rank = item.size, word == "valid_time", word == "month", is_time, is_named, name in dims
            ranked.append((rank, str(name)))
    if ranked or settings.time_axis == "steady":
        return max(ranked)[1] if ranked else None
    return _lone_time(ds, source)


def _lone_time(ds: xr.Dataset, source: object) -> str | None:
    """The date of a snapshot, under any name."""
    names = [
        str(name)
        for name, item in ds.variables.items()
        if item.size == 1 and has_time_units(item.attrs.get("units"))
        if not _NOT_VALID.search(f"{name} {item.attrs.get('standard_name', '')}")
    ]
    names = [name for name in names if name in ds.coords] or names
    if len({(ds.variables[name].values.item(), ds.variables[name].attrs["units"]) for name in names}) > 1:
        raise refuse_rivals(names, "time", source)
    return names[0] if names else None


def _covers_part_of_a_year(ds: xr.Dataset) -> bool:
    start, end = coverage(ds)
    return bool(end - start < _YEAR)


def map_times(
    ds: xr.Dataset, name: str | None, settings: StratificationSettings, source: object, notes: Notes
) -> list[MapTime]:
    """When each step of the variable that `find_clock` gave holds. The dataset has raw times."""
    told = settings.time_axis
    if name is None:
        if told in ("dated", "monthly"):
            raise AmbiguousInput(f'{source}: has no time, but `time_axis` is "{told}". Set `columns.time`.')
        if not told and _covers_part_of_a_year(ds):
            notes.doubt(
                "There is no time variable, so the map holds in all seasons, but time_coverage_start and "
                'time_coverage_end span less than a year. Give it a time, or set `time_axis = "steady"`.'
            )
        return [MapTime("steady", 0, 0, 0)]
    clock = ds.variables[name]
    if told == "steady":
        return _cyclic(np.zeros(clock.size), np.full(clock.size, 12))
    units = str(clock.attrs.get("units", ""))
    if not has_time_units(units):
        months = clock.values.ravel()
        is_month = name.lower() == "month" or told == "monthly"
        if told == "dated" or not is_month or not np.isin(months, np.arange(1, 13)).all():
            raise AmbiguousInput(
                f"{source}: {name} holds neither CF times nor, under the name month, numbers from 1 to 12. "
                f"Correct it. {_MEND}"
            )
        return _cyclic(months - 0.5, np.ones(clock.size))
    try:
        return _from_cf(ds, name, settings, source, notes)
    except InputError:
        raise
    except ValueError as error:
        raise AmbiguousInput(f"{source}: {error}. Correct the attributes of {name}.") from error


def _from_cf(
    ds: xr.Dataset, name: str, settings: StratificationSettings, source: object, notes: Notes
) -> list[MapTime]:
    clock, told = ds.variables[name], settings.time_axis
    values, units = clock.values.ravel().astype(float), str(clock.attrs["units"])
    if not np.isfinite(values).any():
        raise InputError(f"{source}: has no valid time stamp. Download it again.")
    cycle = find_variable(ds, [str(clock.attrs.get("climatology")), "climatology_bounds"])
    bounds = _bounds(ds, name, cycle)
    in_months = _MONTHS_SINCE.match(units)
    is_marked = bool(cycle) or "climatology" in clock.attrs or "modulo" in clock.attrs
    is_marked |= bool(_BEFORE_RECORDS.search(units)) and np.nanmax(_in_months(values, clock)) < 12 * 1000
    if told == "dated" or not (told or is_marked or (in_months and clock.size <= 12)):
        if in_months:
            months = _in_months(values if bounds is None else bounds.mean(axis=1), clock)
            return _dated(_month_dates(months))
        # A mean may be stamped at either end of its span.
        middle = clock if bounds is None else xr.Variable(("step",), bounds.mean(axis=1), clock.attrs)
        dates = decode_time(middle)
        holder = xr.Dataset({name: dates}, attrs=ds.attrs)
        return _dated(in_utc(dates.values.ravel(), holder, name, settings, source, notes))

    centres = _in_months(values, clock)
    lengths = np.ones(clock.size) if told else _stated_lengths(ds, clock, bounds)
    if lengths is None:
        if clock.size == 1 and not (in_months and centres[0] % 12 != 6):
            raise AmbiguousInput(
                f"{source}: does not say whether it is the mean of a month or a year. {_MEND}"
            )
        is_seasons = clock.size == 4 and np.allclose(np.diff(centres) % 12, 3, atol=0.2)
        lengths = np.full(clock.size, 3 if is_seasons else 1)
    if not (told or is_marked):
        notes.doubt(f"Times in {units} are read as months of any year. {_MEND}")
    if in_months and np.array_equal(values, np.arange(1, 13)):
        notes.doubt(f"The first time is 1 in {units}, which is read as the second month, as CF has it.")
    if bounds is not None:  # a stamp may lie at either end of its month
        first = np.round(_in_months(bounds[:, 0], clock))
        offset = (centres - first + 1e-3) % 12
        centres = np.where(offset <= lengths + 0.1, first + lengths / 2, centres)
    times = _cyclic(centres, lengths)
    _check_title(ds, times, source)
    return times


def _bounds(ds: xr.Dataset, name: str, cycle: str | None) -> np.ndarray | None:
    if (found := time_bounds(ds, name, cycle)) is None:
        return None
    bounds = found.reshape(-1, 2).astype(float)
    return bounds if (bounds[:, 1] > bounds[:, 0]).all() else None


def _in_months(values: np.ndarray, clock: xr.Variable) -> np.ndarray:
    """Times as months since the start of year 0, with a fraction."""
    units = str(clock.attrs["units"])
    if match := _MONTHS_SINCE.match(units):
        return 12 * int(match[1]) + int(match[2]) - 1 + (int(match[3] or 1) - 1) / 31 + values
    name = str(clock.attrs.get("calendar", "standard")).lower()
    if re.search(r"since\s+0+-", units) and name in ("standard", "gregorian", "julian"):
        name = "proleptic_gregorian"  # the others have no year 0
    months, known = np.full(values.shape, np.nan), np.isfinite(values)
    months[known] = [
        12 * date.year + date.month - 1 + (date.day - 1 + date.hour / 24) / date.daysinmonth
        for date in cftime.num2date(values[known], units, name)
    ]
    return months


def _month_dates(months: np.ndarray) -> np.ndarray:
    whole = np.floor(np.nan_to_num(months)).astype(int) - 12 * 1970
    start, end = (whole.astype("M8[M]") + np.array([[0], [1]])).astype("M8[s]")
    return start + (end - start) * (months % 1)


def _stated_lengths(ds: xr.Dataset, clock: xr.Variable, bounds: np.ndarray | None) -> np.ndarray | None:
    """How many months of the year each mean is of."""
    # The attributes come first, since the World Ocean Atlas has released annual files with wrong times.
    stated = _RESOLUTION.fullmatch(str(ds.attrs.get("time_coverage_resolution", "")))
    if stated and clock.size == 1:
        return np.array([12 if stated[2] == "Y" else int(stated[1])])
    if clock.size == 1 and re.search(r"(?i)\bannual\b(?! cycle)", str(ds.attrs.get("title", ""))):
        return np.array([12])
    if bounds is None:
        return None
    span = _in_months(bounds[:, 1], clock) - _in_months(bounds[:, 0], clock)
    return np.maximum(np.round((span - 0.02) % 12), 1)  # the bounds run from the first year to the last


def _check_title(ds: xr.Dataset, times: list[MapTime], source: object) -> None:
    words = set(re.findall("[a-z]+", str(ds.attrs.get("title", "")).lower()))
    named = [number for number, name in enumerate(_MONTH_NAMES.split(), 1) if name in words]
    if len(times) == len(named) == 1 and times[0].kind == "monthly" and times[0].moment != named[0]:
        raise AmbiguousInput(
            f"{source}: its title speaks of {calendar.month_name[named[0]]}, but its time lies in "
            f"{calendar.month_name[times[0].moment]}. Correct the one that is wrong."
        )


def _dated(stamps: np.ndarray) -> list[MapTime]:
    seconds = (stamps + np.timedelta64(500, "ms")).astype("datetime64[s]").astype(np.int64)
    return [MapTime("dated", int(seconds[at]), 0, int(at)) for at in np.flatnonzero(~np.isnat(stamps))]


def _cyclic(centres: np.ndarray, lengths: np.ndarray) -> list[MapTime]:
    times, seen = [], Counter[tuple[str, int]]()
    for position in np.flatnonzero(np.isfinite(centres)):
        length = int(lengths[position])
        kind = "steady" if length >= 12 else "monthly" if length == 1 else "seasonal"
        first = int(np.floor(centres[position] - (length - 1) / 2 + 1e-3))
        for month in [0] if kind == "steady" else [(first + step) % 12 + 1 for step in range(length)]:
            times.append(MapTime(kind, month, seen[kind, month], int(position)))
            seen[kind, month] += 1
    return times
