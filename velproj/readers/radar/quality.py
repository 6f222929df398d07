"""Quality control of total vectors, with a count of what each test drops."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from velproj.readers.radar.totals import Fields
from velproj.settings.radar import RadarSettings

HFRNET_DILUTION = 1.25  # the `max_hdop` that HFRNet's files state
EUROPEAN_DILUTION = 2.0  # the threshold that the European node's files state
TOO_FAST = "faster than max_speed"
_NO_ERROR = 9.98  # m/s: CODAR writes 999 cm/s where it has no estimate

Test = tuple[str, np.ndarray]  # the reason, and which vectors fail


def flag_test(name: str, flags: np.ndarray, good: Iterable[float]) -> Test:
    """Vectors whose flag is set and is not a good one."""
    return f"flagged in {name} (see good_flags)", np.isfinite(flags) & ~np.isin(flags, list(good))


def dilution_test(dilution: np.ndarray, own_limit: float, settings: RadarSettings) -> Test:
    """Vectors whose beams are too nearly parallel."""
    limit = settings.max_dilution or own_limit
    return f"dilution of precision above {limit:g} (see max_dilution)", np.abs(dilution) > limit * (1 + 1e-6)


def angle_test(angle: np.ndarray, settings: RadarSettings) -> Test:
    """The same, where the file gives the angle between the beams."""
    least = settings.min_beam_angle
    reason = f"beams cross outside {least:g} to {180 - least:g} degrees (see min_beam_angle)"
    return reason, (angle < least) | (angle > 180 - least)


def normalized_error_test(u_error: np.ndarray, v_error: np.ndarray, settings: RadarSettings) -> Test:
    """Vectors that an optimal interpolation drew mostly from its prior."""
    limit = settings.max_normalized_error
    reason = f"normalised error above {limit:g} (see max_normalized_error)"
    return reason, np.fmax(u_error, v_error).astype("float32") > np.float32(limit)


def screen(
    values: Fields,
    tests: Iterable[Test],
    inside: np.ndarray | bool,
    settings: RadarSettings,
    dropped: Counter[str],
) -> Fields:
    """The fields as float32, NaN outside the box and wherever a test fails. Counts these in `dropped`."""
    with np.errstate(over="ignore", invalid="ignore"):
        good = np.isfinite(values["u"]) & np.isfinite(values["v"]) & inside
        too_fast = values["u"] ** 2 + values["v"] ** 2 > settings.max_speed**2
        for reason, failed in (*tests, (TOO_FAST, too_fast)):
            if count := np.count_nonzero(good & failed):
                dropped[reason] += int(count)
                good &= ~failed
        screened = {}
        for name, field in values.items():
            kept = good & (field >= 0) & (field < _NO_ERROR) if name.endswith("_error") else good
            screened[name] = np.where(kept, field, np.nan).astype("float32", copy=False)
    return screened
