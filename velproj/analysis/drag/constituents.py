"""Which constituents a gauge's levels hold, where they are a predicted tide and not observations."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from velproj.core.errors import ConfigError, VelprojWarning, suggestion
from velproj.kernels.tides import astronomy, least_squares, noaa

_MAJOR = ("M2", "K1", "S2", "O1", "N2", "M4", "K2", "P1", "Q1", "M6")
_USUAL = (*noaa.NAMES, "EPS2", "MSN2", "2MN6", "2MS6")
_LONGEST = 32 * 24  # hours; nodal corrections hardly change in so long
_HOURS_PER_CONSTITUENT = 6
_ANNUAL = 1.5 * 2 * np.pi / (365.25 * 24)  # radians an hour
# What a sum of constituents may leave of a predicted tide, as a share of its rms. No sea comes near either,
# and the model's own levels do not reach the first.
_EXACT, _CLOSE = 2e-4, 5e-3


@dataclass(frozen=True)
class Constituents:
    """`held` (gauges, names) says which are in each gauge's prediction. An observed gauge has none."""

    #: Those of the mouth are among them.
    names: tuple[str, ...]
    held: np.ndarray
    #: Whether the constants are known to come from a year or more of levels.
    are_from_a_year: bool = False

    @classmethod
    def of_all(cls, names: Sequence[str], gauges: int) -> "Constituents":
        """The same at every gauge."""
        known = _known_names()
        standard = tuple(dict.fromkeys(map(astronomy.standard_name, names)))
        for name in standard:
            if name not in known:
                raise ConfigError(
                    f"complete_tide names {name!r}, which is no constituent. {suggestion(name, known)}"
                )
        return cls(standard, np.ones((gauges, len(standard)), bool), needs_a_year(standard))


def speeds_of(names: Sequence[str]) -> np.ndarray:
    """In radians an hour."""
    return np.array(
        [
            np.deg2rad(noaa.speed(name)) if name in noaa.NAMES else 3600 * astronomy.frequencies([name])[0]
            for name in names
        ]
    )


def needs_a_year(names: Sequence[str]) -> bool:
    """Whether some of these part only once a year, as T2 and S2 do. Unknown names do not count."""
    speeds = speeds_of([name for name in names if name in _known_names()])
    return bool((np.diff(np.unique([0, *speeds])) < _ANNUAL).any())


def _known_names() -> set[str]:
    return {*noaa.NAMES, *astronomy.known_names()}


def waves(speeds: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """The columns of a harmonic analysis: 1, and then the cosine and sine of each constituent."""
    return least_squares.design_matrix(least_squares.unit_phasors(np.outer(hours, speeds)), paired=True)


def columns_of(held: np.ndarray) -> np.ndarray:
    """Which columns of `waves` belong to the mean and to these constituents."""
    return np.concatenate([[True], np.repeat(held, 2)])


def within_one_year(time: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The known hours of the calendar year that has most. NOAA's predictions jump a little at New Year."""
    known = np.flatnonzero(np.isfinite(level))
    years = time[known].astype("datetime64[Y]")
    found, counts = np.unique(years, return_counts=True)
    return known[years == found[counts.argmax()]] if known.size else known


def find_constituents(
    time: np.ndarray, levels: np.ndarray, ends: np.ndarray, attrs: Mapping[str, Any]
) -> Constituents | None:
    """Recognise predicted tides among hourly levels (hours, gauges): they are exact sums of constituents.

    `ends` are the mouth's levels, and `attrs` the levels' own, where `predict_tide` says what it used.
    """
    stated, left_out = (str(attrs.get(key, "")).split() for key in ("constituents", "constituents_left_out"))
    stated = [name for name in stated if name in _known_names()]
    names = sorted({*_USUAL, *stated}, key=lambda name: ((*_MAJOR, name).index(name), name))
    speeds = speeds_of(names)
    is_stated, is_usual = np.isin(names, stated), np.isin(names, _USUAL)

    def held_in(level: np.ndarray) -> np.ndarray:
        hours = within_one_year(time, level)[:_LONGEST]
        held = _fewest(speeds, hours, level[hours], is_stated, _CLOSE)
        affordable = np.cumsum(is_usual) <= hours.size // _HOURS_PER_CONSTITUENT
        return held if held.any() else _fewest(speeds, hours, level[hours], is_usual & affordable, _EXACT)

    held = np.array([held_in(level) for level in levels.T])
    if not held.any():
        if stated:
            warnings.warn(
                "The levels come from predict_tide but have been changed since, so their tide is not "
                "completed. To complete it, give their constituents as complete_tide=[...].",
                VelprojWarning,
                stacklevel=2,
            )
        return None
    used = np.any([*held, *map(held_in, ends.T)], axis=0)
    return Constituents(tuple(np.array(names)[used].tolist()), held[:, used], needs_a_year(stated + left_out))


def _fewest(
    speeds: np.ndarray, hours: np.ndarray, level: np.ndarray, candidates: np.ndarray, tolerance: float
) -> np.ndarray:
    """The candidates that the level cannot do without; none if all together do not give it."""
    held = np.zeros_like(candidates)
    if not candidates.any() or hours.size < 24 or not (size := np.linalg.norm(level - level.mean())):
        return held
    # The triangle of a QR decomposition stands for all the hours in every fit that follows.
    triangle = np.asarray(np.linalg.qr(np.column_stack([waves(speeds[candidates], hours), level]), "r"))

    def misfit(kept: np.ndarray) -> float:
        design, values = triangle[:, :-1][:, columns_of(kept)], triangle[:, -1]
        return float(np.linalg.norm(design @ np.linalg.lstsq(design, values)[0] - values) / size)

    kept = np.ones(candidates.sum(), bool)
    if (least := misfit(kept)) > tolerance:
        return held
    for index in reversed(range(kept.size)):
        kept[index] = False
        kept[index] = misfit(kept) > max(5 * least, 1e-6)
    held[candidates] = kept
    return held
