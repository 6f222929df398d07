"""Whether a file's numbers are depths or elevations, and in which units."""

import re

import numpy as np

from velproj.core.assumptions import record_assumption
from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.bathymetry.surfaces import NodeField, RasterField
from velproj.readers.units import to_si
from velproj.settings.bathymetry import BathymetrySettings

_HIGHEST_LAND = 8850.0  # m
_DEEPEST_SEA = 11_100.0
_SHORE_HEIGHT = 10.0  # m: what a survey of the sea may take in of the shore
_SHORE_SHARE = 0.02


def sign_by_name(name: str) -> str | None:
    """`down` for a name that means depth, `up` for one that means elevation."""
    if re.search(r"elev|height|altitude|topo|relief|bed_?level|_bl$", name, re.IGNORECASE):
        return "up"
    return "down" if re.search(r"depth|^deptho$|^h$", name, re.IGNORECASE) else None


def depth_factor(surface: RasterField | NodeField, seen: np.ndarray, settings: BathymetrySettings) -> float:
    """What turns the file's numbers, of which `seen` are some, into metres down. Notes the decisions."""
    surface.notes += surface.counts  # before the values are read again, to settle the sign
    units = settings.units or surface.units or "m"
    scale = float(to_si(1.0, units, "length", surface.source, mend="Set [bathymetry] units"))
    origin = "as [bathymetry] units says" if settings.units else "as the file says"
    surface.notes.append(
        f"units: {units}, {origin if settings.units or surface.units else 'as is usual; the file gives none'}"
    )
    if not (settings.units or surface.units):
        record_assumption("The bathymetry gives no units, and is taken to be in m (`units`).")
    seen = scale * seen[np.isfinite(seen)]
    if seen.size and np.abs(seen).max() > _DEEPEST_SEA:
        raise InputError(
            f"{surface.source}: holds a value of {np.abs(seen).max():.0f} m, more than any depth or height "
            "on Earth. Set [bathymetry] units, or declare the file's no-data value."
        )
    if settings.positive:
        positive, reason = str(settings.positive), "[bathymetry] positive says so"
    else:
        positive, reason = _decide(surface, seen, scale)
        if reason != surface.reason:
            record_assumption(
                f"The bathymetry is taken as positive {positive}, because {reason} (`positive`)."
            )
    surface.notes.append(f"sign: positive {positive}, because {reason}")
    return scale if positive == "down" else -scale


def _decide(surface: RasterField | NodeField, seen: np.ndarray, scale: float) -> tuple[str, str]:
    if surface.positive == "up":
        return "up", surface.reason
    # The whole file decides, where it can be read, so that the answer does not depend on the box.
    whole = surface.overview()
    values = seen if whole is None else scale * whole[np.isfinite(whole)]
    low, high = values.min(initial=0), values.max(initial=0)
    above, below = np.count_nonzero(values > 0), np.count_nonzero(values < 0)
    if surface.positive == "down":
        if whole is None or below <= above or high >= -low:
            return "down", surface.reason
        if not above:
            return "up", "no value is above zero, although the file speaks of depth"
    else:
        low, high = (
            pick([edge, *(scale * end for end in surface.stated_range)])
            for pick, edge in ((min, low), (max, high))
        )
        if (high > _HIGHEST_LAND) != (low < -_HIGHEST_LAND):
            return "down" if high > _HIGHEST_LAND else "up", "only the sea reaches so far from zero"
        # A part of a large file that is all above zero may be land.
        if whole is not None and high > -low and -low <= _SHORE_HEIGHT and below <= _SHORE_SHARE * above:
            return "down", "the values are above zero" + (", but for a few on the shore" if below else "")
        if whole is not None and high <= min(-low, _SHORE_HEIGHT) and above <= _SHORE_SHARE * below:
            return "up", "the values are below zero" + (", but for a few on the shore" if above else "")
    raise AmbiguousInput(
        f"{surface.source}: the values run from {low:.6g} to {high:.6g} m, and may be depths or elevations. "
        'Set [bathymetry] positive = "down" if the sea is positive, or "up" if it is negative.'
    )
