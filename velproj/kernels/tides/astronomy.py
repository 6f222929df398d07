"""Tidal constituents as Foreman (1977) defines them, from the tables of UTide (Codiga 2011).

A constituent of amplitude A and Greenwich phase g contributes A f cos(V + u - g), that is Re(A e^(-ig) E)
with the phasor E = f e^(i (V + u)). V is the astronomical argument; f and u are the nodal corrections.
Times are seconds since 1970 (UTC).
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

DAY = 86400.0
LUNAR_CYCLES_A_DAY = 0.966  # each species clusters about a multiple of this
_ORDINAL_OF_1970 = 719163

# Other agencies' spellings of Foreman's names.
_SPELLINGS = {
    "LAM2": "LDA2",
    "LAMBDA2": "LDA2",
    "LAMDA2": "LDA2",
    "RHO": "RHO1",
    "SIGMA1": "SIG1",
    "SGM": "SIG1",
    "THETA1": "THE1",
    "EP2": "EPS2",
}


@cache
def _tables() -> Any:
    import utide  # slow to import, and most commands never need it

    return utide.ut_constants


@cache
def _index() -> dict[str, int]:
    return {str(name): row for row, name in enumerate(_tables().const.name) if name != "Z0"}


def known_names() -> list[str]:
    """Every constituent in Foreman's tables, by rising frequency."""
    return list(_index())


def standard_name(name: str) -> str:
    """The name in capitals and in Foreman's spelling."""
    name = name.strip().upper()
    return _SPELLINGS.get(name, name)


def frequencies(names: Sequence[str]) -> np.ndarray:
    """Angular frequencies in rad s-1."""
    return 2 * np.pi / 3600 * _tables().const.freq[[_index()[name] for name in names]]


def record_needed(names: Sequence[str]) -> np.ndarray:
    """The record, in s, at which Foreman's decision tree admits each; infinite if it never does."""
    separation = _tables().const.df[[_index()[name] for name in names]]
    with np.errstate(divide="ignore"):
        return 3600 / separation


def rival(name: str) -> str | None:
    """The constituent from which the decision tree must tell this one apart; None for the mean."""
    other = str(_tables().const.kmpr[_index()[name]]).strip()
    return other if other in _index() else None


def mean_longitudes(seconds: np.ndarray) -> np.ndarray:
    """Doodson's variables (tau, s, h, p, -N, p1) in cycles, with the shape (6, time)."""
    from utide.astronomy import ut_astron

    return ut_astron(np.asarray(seconds, dtype=float) / DAY + _ORDINAL_OF_1970)[0]


def phasors(names: Sequence[str], seconds: np.ndarray, lat: float, *, nodal: bool = True) -> np.ndarray:
    """E = f e^(i (V + u)) with the shape (time, constituent), with f and u evaluated at every time.

    `lat` (degrees) weighs the small satellites that come from the third-degree potential. UTide's own
    routine evaluates all 146 constituents whichever are asked for; this one only those that are needed.
    """
    const, shallow = _tables().const, _tables().shallow
    longitudes = mean_longitudes(seconds)

    @cache
    def slow_wave(*multiples: float) -> np.ndarray:
        return np.exp(2j * np.pi * (multiples @ longitudes[3:]))

    @cache
    def astronomical(row: int) -> np.ndarray:
        phasor = np.exp(2j * np.pi * (const.doodson[row] @ longitudes + const.semi[row]))
        return phasor * _satellite_factor(row, slow_wave, lat) if nodal else phasor

    result = np.ones((longitudes.shape[1], len(names)), dtype=complex)
    for column, name in enumerate(names):
        row = _index()[name]
        if np.isnan(const.ishallow[row]):
            result[:, column] = astronomical(row)
            continue
        first = int(const.ishallow[row]) - 1
        for part in range(first, first + int(const.nshallow[row])):
            parent, power = astronomical(int(shallow.iname[part]) - 1), shallow.coef[part]
            if power % 1:
                result[:, column] *= _fractional_power(
                    int(shallow.iname[part]) - 1, parent, power, longitudes
                )
            else:
                result[:, column] *= (parent if power > 0 else parent.conj()) ** int(abs(power))
    return result


def _fractional_power(row: int, phasor: np.ndarray, power: float, longitudes: np.ndarray) -> np.ndarray:
    """A power such as M7 = 3.5 M2, whose argument must not be wrapped before it is multiplied."""
    const = _tables().const
    argument = 2 * np.pi * (const.doodson[row] @ longitudes + const.semi[row])
    return (phasor * np.exp(-1j * argument)) ** power * np.exp(1j * power * argument)


def _satellite_factor(row: int, slow_wave: Callable[..., np.ndarray], lat: float) -> np.ndarray | float:
    """f e^(iu): one plus the constituent's satellites (Foreman 1977), which are waves in p, N and p1."""
    satellites = _tables().sat
    own = satellites.iconst - 1 == row
    # The diurnal factor is singular at the equator, so Foreman holds the latitude at 5 degrees or more.
    sine = np.sin(np.deg2rad(np.copysign(max(abs(lat), 5.0), lat)))
    by_latitude = np.array([1.0, 0.36309 * (1 - 5 * sine**2) / sine, 2.59808 * sine])
    ratio = satellites.amprat[own] * by_latitude[satellites.ilatfac[own].astype(int)]
    ratio = ratio * np.exp(2j * np.pi * satellites.phcorr[own])
    return 1 + sum(
        size * slow_wave(*multiples)
        for size, multiples in zip(ratio, satellites.deldood[own].tolist(), strict=True)
    )


def latitude_bands(lat: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """Each whole degree of latitude with the indices of its cells, which share their nodal corrections.

    A cell with no latitude is in no band.
    """
    rounded = np.round(lat)
    return [
        (float(band), np.flatnonzero(rounded == band)) for band in np.unique(rounded[np.isfinite(rounded)])
    ]
