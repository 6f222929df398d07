"""NOAA's 37 constituents, with the arguments and node factors of Schureman's manual (1958).

NOAA's constants only give NOAA's tide with these definitions. Foreman's SA and S1 include the solar
perigee, which turns them by 77 degrees or more, his tables have no M1 or 2MK3, and he leaves MM and MF
without nodal corrections.
"""

from collections.abc import Sequence

import numpy as np

from velproj.kernels.tides.astronomy import mean_longitudes

# Multiples of (T, s, h, p, p1), a constant in degrees, and whose nodal correction applies.
# T is the hour angle of the mean sun.
_ASTRONOMICAL: dict[str, tuple[tuple[int, int, int, int, int], int, str | None]] = {
    "SA": ((0, 0, 1, 0, 0), 0, None),
    "SSA": ((0, 0, 2, 0, 0), 0, None),
    "MM": ((0, 1, 0, -1, 0), 0, "MM"),
    "MF": ((0, 2, 0, 0, 0), 0, "MF"),
    "2Q1": ((1, -4, 1, 2, 0), 90, "O1"),
    "Q1": ((1, -3, 1, 1, 0), 90, "O1"),
    "RHO1": ((1, -3, 3, -1, 0), 90, "O1"),
    "O1": ((1, -2, 1, 0, 0), 90, "O1"),
    "M1": ((1, -1, 1, 1, 0), -90, "M1"),
    "P1": ((1, 0, -1, 0, 0), 90, None),
    "S1": ((1, 0, 0, 0, 0), 0, None),
    "K1": ((1, 0, 1, 0, 0), -90, "K1"),
    "J1": ((1, 1, 1, -1, 0), -90, "J1"),
    "OO1": ((1, 2, 1, 0, 0), -90, "OO1"),
    "2N2": ((2, -4, 2, 2, 0), 0, "M2"),
    "MU2": ((2, -4, 4, 0, 0), 0, "M2"),
    "N2": ((2, -3, 2, 1, 0), 0, "M2"),
    "NU2": ((2, -3, 4, -1, 0), 0, "M2"),
    "M2": ((2, -2, 2, 0, 0), 0, "M2"),
    "LDA2": ((2, -1, 0, 1, 0), 180, "M2"),
    "L2": ((2, -1, 2, -1, 0), 180, "L2"),
    "T2": ((2, 0, -1, 0, 1), 0, None),
    "S2": ((2, 0, 0, 0, 0), 0, None),
    "R2": ((2, 0, 1, 0, -1), 180, None),
    "K2": ((2, 0, 2, 0, 0), 0, "K2"),
    "M3": ((3, -3, 3, 0, 0), 0, "M3"),
}
_COMPOUND: dict[str, dict[str, int]] = {
    "MSF": {"S2": 1, "M2": -1},
    "2SM2": {"S2": 2, "M2": -1},
    "2MK3": {"M2": 2, "K1": -1},
    "MK3": {"M2": 1, "K1": 1},
    "MN4": {"M2": 1, "N2": 1},
    "M4": {"M2": 2},
    "MS4": {"M2": 1, "S2": 1},
    "S4": {"S2": 2},
    "M6": {"M2": 3},
    "S6": {"S2": 3},
    "M8": {"M2": 4},
}
NAMES = (*_ASTRONOMICAL, *_COMPOUND)
#: Foreman's definitions of these add so many times the solar perigee.
TWOFOLD = {"SA": -1, "S1": 1}
#: Names under which tables of constants list the mean level.
MEAN_LEVEL = ("Z0", "ZO", "A0", "S0", "MSL")

_RATES = np.array([15.0, 0.54901653, 0.04106864, 0.00464183, 0.00000196])  # degrees an hour


def speed(name: str) -> float:
    """The constituent's speed in degrees an hour."""
    if name in _COMPOUND:
        return sum(power * speed(parent) for parent, power in _COMPOUND[name].items())
    return float(_RATES @ _ASTRONOMICAL[name][0])


def convention_by_speed(names: Sequence[str], speeds: np.ndarray) -> str | None:
    """`foreman` or `noaa`, if SA's or S1's speed in degrees an hour has enough digits to tell."""
    for name, given in zip(names, speeds, strict=True):
        if name in TWOFOLD:
            for convention, share in (("foreman", TWOFOLD[name]), ("noaa", 0)):
                # Foreman's S1 rounds to NOAA's 15, which therefore says nothing.
                if abs(given - speed(name) - share * _RATES[4]) < _RATES[4] / 3 and given != 15:
                    return convention
    return None


def phasors(names: Sequence[str], seconds: np.ndarray) -> np.ndarray:
    """E = f e^(i (V + u)) with the shape (time, constituent), for seconds since 1970.

    As in NOAA's predictions, f and u keep their mid-year values through each calendar year.
    """
    year = np.floor(seconds).astype("int64").astype("datetime64[s]").astype("datetime64[Y]")
    years, which = np.unique(year, return_inverse=True)
    start, end = (edge.astype("datetime64[s]").astype(float) for edge in (years, years + 1))
    corrections = _nodal_corrections(start, (start + end) / 2)

    tau, moon, sun, perigee, _, solar_perigee = mean_longitudes(seconds)
    angles = 2 * np.pi * np.array([tau + moon - sun + 0.5, moon, sun, perigee, solar_perigee])

    def astronomical(name: str) -> np.ndarray:
        multiples, constant, correction = _ASTRONOMICAL[name]
        phasor = np.exp(1j * (np.array(multiples) @ angles + np.deg2rad(constant)))
        return phasor * corrections[correction][which] if correction else phasor

    result = np.ones((len(seconds), len(names)), dtype=complex)
    for column, name in enumerate(names):
        for parent, power in _COMPOUND.get(name, {name: 1}).items():
            phasor = astronomical(parent)
            result[:, column] *= (phasor if power > 0 else phasor.conj()) ** abs(power)
    return result


def _nodal_corrections(start: np.ndarray, middle: np.ndarray) -> dict[str, np.ndarray]:
    """f e^(iu) for the years that have these starts and middles, in Schureman's symbols."""
    longitudes = 2 * np.pi * mean_longitudes(middle)
    perigee, node = longitudes[3], -longitudes[4]
    tilt = np.arccos(0.91370 - 0.03569 * np.cos(node))  # I, of the moon's orbit to the equator
    half_sum = np.arctan2(1.01883 * np.sin(node / 2), np.cos(node / 2))
    half_difference = np.arctan2(0.64412 * np.sin(node / 2), np.cos(node / 2))
    nu, xi = half_sum - half_difference, node - half_sum - half_difference
    sine, double_sine, half_cosine = np.sin(tilt), np.sin(2 * tilt), np.cos(tilt / 2)
    from_crossing = perigee - xi  # P

    m2 = half_cosine**4 / 0.9154 * np.exp(2j * (xi - nu))
    o1_factor = sine * half_cosine**2 / 0.3800
    k1 = double_sine * np.exp(-1j * nu) + 0.3347
    k2 = sine**2 * np.exp(-2j * nu) + 0.0727
    k1_factor = np.sqrt(0.8965 * double_sine**2 + 0.6001 * double_sine * np.cos(nu) + 0.1006)
    k2_factor = np.sqrt(19.0444 * sine**4 + 2.7702 * sine**2 * np.cos(2 * nu) + 0.0981)
    # NOAA starts M1 each year from an argument without the perigee, whose motion is in Q, and then
    # advances it at a speed that includes the perigee.
    m1_angle = np.arctan2(0.483 * np.sin(from_crossing), np.cos(from_crossing))
    m1_angle -= 2 * np.pi * mean_longitudes(start)[3]
    m1_factor = o1_factor * np.sqrt(2.310 + 1.435 * np.cos(2 * from_crossing))
    return {
        "MM": (2 / 3 - sine**2) / 0.5021,
        "MF": sine**2 / 0.1578 * np.exp(-2j * xi),
        "O1": o1_factor * np.exp(1j * (2 * xi - nu)),
        "M1": m1_factor * np.exp(1j * (xi - nu + m1_angle)),
        "K1": k1_factor * k1 / np.abs(k1),
        "J1": double_sine / 0.7214 * np.exp(-1j * nu),
        "OO1": sine * np.sin(tilt / 2) ** 2 / 0.0164 * np.exp(-1j * (2 * xi + nu)),
        "M2": m2,
        "L2": m2 * (1 - 6 * np.tan(tilt / 2) ** 2 * np.exp(2j * from_crossing)),
        "K2": k2_factor * k2 / np.abs(k2),
        "M3": half_cosine**6 / 0.8758 * np.exp(3j * (xi - nu)),
    }
