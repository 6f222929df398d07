"""Every flag that is stored. A member's name, in lower case, is its entry in `flag_meanings`.

In a kernel, write `ProjectionStatus.LAND.value`. Do so with large arrays too, since NumPy widens an array to
64 bits when it meets the member itself.
"""

from enum import IntEnum


def meanings(flag: type[IntEnum]) -> dict[str, int]:
    """A flag's values by the names that are stored."""
    return {member.name.lower(): member.value for member in flag}


class YesNo(IntEnum):
    """An answer that is stored as a number."""

    NO = 0
    YES = 1


class ProjectionStatus(IntEnum):
    """The bits of a projected sample's status. Zero is left for samples that have not been computed."""

    PROJECTED = 1

    # Caveats on a result.
    BEYOND_EKMAN_DEPTHS = 2
    NEAR_GAP = 4
    BRIDGED = 8
    EDGE_CELL = 16
    NO_DENSITY = 32
    SPINNING_UP = 64

    # Reasons for having none.
    NO_CURRENT = 128
    NO_WIND = 256
    SHORT_RECORD = 512
    LAND = 1024
    TOO_DEEP = 2048
    TOO_SHALLOW = 4096
    EQUATOR = 8192
    OUT_OF_RANGE = 16384

    # Further caveats, of the turbulent method alone.
    STRATIFICATION_ASSUMED = 32768
    BEYOND_TESTED_RANGE = 65536


class HarmonicStatus(IntEnum):
    """What became of a cell's harmonic analysis."""

    NOT_COMPUTED = 0
    GOOD = 1
    SOME_CONSTITUENTS_UNRESOLVED = 2
    TOO_LITTLE_DATA = 3


class FrictionStatus(IntEnum):
    """What became of the fit of a viscosity to a tidal profile."""

    NOT_COMPUTED = 0
    GOOD = 1
    UNCONSTRAINED = 2
    TOO_LITTLE_DATA = 3


class Rotation(IntEnum):
    """How two ellipses turn."""

    NOT_COMPUTED = 0
    SAME_WAY = 1
    OPPOSITE_WAYS = 2


class EofStatus(IntEnum):
    """Whether a cell has a part in the EOFs."""

    NOT_COMPUTED = 0
    GOOD = 1
    TOO_LITTLE_DATA = 3


class DayStatus(IntEnum):
    """What became of a day's fit."""

    NOT_COMPUTED = 0
    GOOD = 1
    UNCONSTRAINED = 2
    SPIN_UP = 3
    NOT_CONVERGED = 4
    NO_DATA = 5
    NO_BOUNDARY = 6
    DIVERGED = 7


class GaugeStatus(IntEnum):
    """What a gauge's record looks like beside the first guess."""

    NOT_COMPUTED = 0
    GOOD = 1
    NO_DATA = 2
    FAR_FROM_WATER = 3
    OUT_OF_PHASE = 4
    WRONG_SIZE = 5


class ProfileStatus(IntEnum):
    """The bits of an ADCP profile's status, and of a mean's."""

    COMPUTED = 1
    TOO_FEW_BINS = 2
    NO_WIND = 4
    NEAR_EQUATOR = 8
    WEAK_WIND = 16
    UNCONSTRAINED = 32
    POOR_FIT = 64
    NOT_CONVERGED = 128

    # The verdict on the window or transect as a whole.
    NO_BETTER_THAN_NULL = 256
    SHEARED_BACKGROUND = 512
    TOO_FEW_PROFILES = 1024


class NullVerdict(IntEnum):
    """How inputs that are known to be wrong did beside the real ones."""

    REAL_INPUTS = 0
    WORSE = 1
    NO_WORSE = 2
    UNDECIDED = 3
