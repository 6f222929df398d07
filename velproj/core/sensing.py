"""The depth at which an HF radar senses the current."""

import math
from typing import NamedTuple

SPEED_OF_LIGHT = 299_792_458.0
#: In MHz: the HF band, and the low VHF band that a few short-range radars use.
LOWEST_FREQUENCY, HIGHEST_FREQUENCY = 3.0, 100.0


class Sensing(NamedTuple):
    """The depth of a radar's currents, and how it is known."""

    depth: float  # m, rounded to 0.1 m, so that retuning a site does not change results
    source: str  # a phrase that can follow "from"
    frequency: float | None = None  # MHz, if the depth follows from one


def sensing_depth(frequency_mhz: float) -> float:
    """The effective depth of the measured current in m: the radar's wavelength over 8 pi.

    The Bragg waves are half as long as the radar's. A current that varies linearly with depth carries waves
    of wavenumber k at the speed that it has at the depth 1 / (2 k) (Stewart and Joy 1974).
    """
    return SPEED_OF_LIGHT / (1e6 * frequency_mhz) / (8 * math.pi)


def as_megahertz(value: float) -> float | None:
    """A radar's frequency in MHz, from one in Hz, kHz or MHz; None if it is a radar's in none of them.

    The band spans less than a factor of 1000, so at most one unit fits.
    """
    candidates = (value / factor for factor in (1, 1e3, 1e6))
    return next((mhz for mhz in candidates if LOWEST_FREQUENCY <= mhz <= HIGHEST_FREQUENCY), None)
