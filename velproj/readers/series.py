"""What every record in time goes through: units, the limits on its span, and one value for each stamp."""

import re

import numpy as np

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.limits import MAX_GAP_YEARS, MAX_SPAN_YEARS
from velproj.readers.notes import Notes
from velproj.readers.units import si_factor, to_si

_YEAR = np.timedelta64(31_557_600, "s")
_CODE = re.compile(r"-9\.99|-?(9\.999+|99+\.(9+|0)|3276[78]\.0|.*e.*)")
_CODE_SIZES = (9, 99, 999, 9999, 99_999, 999_999, 9_999_999, 32767, 32768)
_STRAYS = 100  # more stamps than this, beyond a long gap, are a record of their own


def convert(
    label: str, stated: str | None, given: str | None, quantity: str, source: object, notes: Notes
) -> float:
    """The factor to SI, by the units that the settings give, else by those that the file states."""
    try:
        factor = to_si(1.0, given or stated, quantity, source, mend=f"Set `units` for {label!r}")
    except InputError as error:
        raise AmbiguousInput(str(error)) from None
    if given and si_factor(stated, quantity) not in (None, factor):
        notes.doubt(f"{label!r} is read in {given}, by `units`, although the file says {stated}.")
    else:
        notes.add(f"{label!r} is in {given or stated}{', by `units`' if given else ''}.")
    return factor


def check_span(times: np.ndarray, source: object) -> None:
    """Refuse a few stamps (datetime64[s]) that lie years from the rest, and a span beyond the limit."""
    times = times[~np.isnat(times)]
    if not times.size or np.ptp(times.view("int64")) <= MAX_GAP_YEARS * _YEAR.astype(int):
        return
    times.sort()
    for at in np.flatnonzero(np.diff(times) > MAX_GAP_YEARS * _YEAR):
        before, after = len(np.unique(times[: at + 1])), len(np.unique(times[at + 1 :]))
        if min(before, after) <= _STRAYS:
            raise InputError(
                f"{source}: the time stamp {times[at if before < after else at + 1]} lies more than "
                f"{MAX_GAP_YEARS} years from the rest of the record. Correct or remove it."
            )
    if times[-1] - times[0] > MAX_SPAN_YEARS * _YEAR:
        raise InputError(
            f"{source}: runs from {times[0]} to {times[-1]}, beyond the limit of {MAX_SPAN_YEARS} years. "
            "Check the time stamps."
        )


def without_jitter(times: np.ndarray, notes: Notes) -> np.ndarray:
    """Move stamps such as 01:59:59 to the minute, if they all lie that near to one."""
    seconds = times.astype("int64")
    nearest = (seconds + 30) // 60 * 60
    if (nearest == seconds).all() or np.abs(nearest - seconds).max() > 3 or np.ptp(seconds) < 60:
        return times
    notes.add("Stamps that lie up to 3 s from a whole minute are moved to it.")
    return nearest.astype("datetime64[s]")


def without_codes(
    values: np.ndarray, margin: float | None, ceiling: float, label: str, notes: Notes
) -> np.ndarray:
    """NaN for codes such as -999 and -32767, where they lie over `margin` outside all the other values.

    So 999 stays in a column of millimetres or hectopascals. With no margin, or no other values, a code counts
    if its size is over the ceiling.
    """
    large = values[np.abs(values) >= 9]
    suspects = np.unique(large[np.isin(np.trunc(np.abs(large)), _CODE_SIZES) | (np.abs(large) > 1e19)])
    codes = [code for code in suspects if _CODE.fullmatch(str(code))]
    if not codes:
        return values
    others = values[np.isfinite(values) & ~np.isin(values, codes)]
    low, high = (
        (others.min() - margin, others.max() + margin) if margin and others.size else (-ceiling, ceiling)
    )
    codes = [code for code in codes if not low <= code <= high]
    if codes:
        notes.assume(f"In {label!r}, {' and '.join(f'{code:g}' for code in codes)} means missing.")
    return np.where(np.isin(values, codes), np.nan, values)


def best_rows(
    times: np.ndarray, values: np.ndarray, rank: np.ndarray
) -> tuple[np.ndarray | slice, np.ndarray]:
    """One row for each stamp, in order of time: one with a value, then of the best rank, then the first.

    Also gives how far each dropped row of the same rank differs from the one kept, NaN for all other rows.
    """
    if (times[1:] > times[:-1]).all():
        return slice(None), np.array([])
    differences = np.full(len(times), np.nan)
    order = np.lexsort((-rank.astype(int), np.isnan(values), times))
    is_first = np.r_[True, times[order][1:] != times[order][:-1]]
    kept = order[is_first]
    dropped, rivals = order[~is_first], kept[np.cumsum(is_first) - 1][~is_first]
    differences[dropped] = np.where(
        rank[dropped] == rank[rivals], np.abs(values[dropped] - values[rivals]), np.nan
    )
    return kept, differences


def note_repeats(
    times: np.ndarray, differences: np.ndarray, zone_assumed: bool, source: object, notes: Notes
) -> None:
    """Warn of stamps that come twice with different values; stop if clocks going back explain them."""
    clashes = np.sort(times[differences > 1e-9])
    if not clashes.size:
        return
    days = clashes.astype("datetime64[D]")
    is_sunday_night = (days.astype(int) % 7 == 3) & (clashes - days < np.timedelta64(4, "h"))
    in_season = np.isin(days.astype("datetime64[M]").astype(int) % 12 + 1, (3, 4, 9, 10, 11))
    if zone_assumed and (is_sunday_night & in_season).all():
        raise AmbiguousInput(
            f"{source}: {clashes[0]} comes twice with different values, as it does on a local clock when "
            'daylight saving ends. Set `time_zone`, as in "Europe/London", or "UTC" if that is what it is.'
        )
    notes.doubt(
        f"{len(clashes)} stamps, from {clashes[0]}, come again with another value. The first is kept."
    )
