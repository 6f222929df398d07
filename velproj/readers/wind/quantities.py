"""From the columns of a wind file to the quantities of a record: `wind` (u + iv), `speed` and `pressure`."""

import re

import numpy as np

from velproj.core.errors import AmbiguousInput, InputError
from velproj.kernels.wind import wind_components
from velproj.readers.directions import stated_sense
from velproj.readers.notes import Notes
from velproj.settings.wind import WindOptions

POSSIBLE = {  # m/s, degrees and Pa
    "u": (-90.0, 90.0),
    "v": (-90.0, 90.0),
    "speed": (0.0, 90.0),
    "direction": (-180.0, 360.0),
    "pressure": (50_000.0, 110_000.0),
}
_STRONGEST_USUAL = 25.0  # m/s


def _within_range(
    values: np.ndarray, low: float, high: float, label: str, source: object, notes: Notes
) -> np.ndarray:
    """NaN for values that cannot be. If most cannot, the units are wrong."""
    wild = (values < low) | (values > high)
    if not wild.any():
        return values
    if wild.sum() > np.isfinite(values).sum() / 2 and len(np.unique(values[wild])) > 2:
        raise AmbiguousInput(
            f"{source}: most values of {label} lie outside {low:g} to {high:g}. "
            "Set `units` or `missing_values`."
        )
    notes.doubt(f"{wild.sum()} values of {label} lie outside {low:g} to {high:g}, and are dropped.")
    return np.where(wild, np.nan, values)


def comes_from(label: str, options: WindOptions, is_known: bool, source: object, notes: Notes) -> bool:
    """Whether the direction is where the wind comes from: by the settings, the format or the label."""
    stated = "from" if is_known else stated_sense(label)
    if options.direction and stated not in (None, options.direction):
        notes.doubt(
            f"Directions are read as {options.direction}, by `direction`, although the file says {stated}."
        )
    elif options.direction or stated:
        notes.add(f"Directions are where the wind blows {options.direction or stated}.")
    elif re.search(r"(?i)wind|\bwd|wdir|drct", label) and not re.search("(?i)toward|oceanographic", label):
        notes.doubt(
            f"{label!r} is taken as where the wind comes from, as meteorology defines it. "
            'Set `direction` to "from" or "toward".'
        )
    else:
        raise AmbiguousInput(
            f"{source}: {label!r} may be where the wind comes from or goes to. "
            'Set `direction` to "from" or "toward".'
        )
    return (options.direction or stated) != "toward"


def reverse(direction: np.ndarray) -> np.ndarray:
    """The opposite directions. A code such as 999 stays as it is, so that it is still dropped."""
    low, high = POSSIBLE["direction"]
    return np.where((direction >= low) & (direction <= high), (direction + 180) % 360, direction)


def wind_quantities(found: dict[str, np.ndarray], source: object, notes: Notes) -> dict[str, np.ndarray]:
    """The quantities, from any of u, v, speed (m/s), direction (degrees, from) and pressure (Pa)."""
    values = {}
    if "u" in found:
        u, v = (_within_range(found[key], *POSSIBLE[key], f"{key} (m/s)", source, notes) for key in "uv")
        values = {"wind": u + 1j * v, "speed": np.hypot(u, v)}
    elif "speed" in found:
        speed = _within_range(found["speed"], *POSSIBLE["speed"], "speed (m/s)", source, notes)
        direction = _within_range(found["direction"], *POSSIBLE["direction"], "direction", source, notes)
        u, v = wind_components(speed, direction)
        values = {"wind": u + 1j * v, "speed": speed}
    if "wind" in values:
        missing = np.isnan(values["wind"])
        values["wind"][missing] = complex(np.nan, np.nan)
        known = values["speed"][np.isfinite(values["speed"])]
        if known.size >= 24 and (usual := np.median(known)) > _STRONGEST_USUAL:
            notes.doubt(f"The wind is over {usual:.0f} m/s for half of the time. Check `units`.")
        notes.add(f"{missing.sum()} of {len(missing)} rows have no wind; they are missing, not calm.")
    if "pressure" in found and np.isfinite(found["pressure"]).any():
        values["pressure"] = _within_range(
            found["pressure"], *POSSIBLE["pressure"], "pressure (Pa)", source, notes
        )
    return values


def pressure_units(raw: np.ndarray) -> str | None:
    """The units of air pressure, which its size leaves in no doubt."""
    typical = np.median(raw[np.isfinite(raw)]) if np.isfinite(raw).any() else 1000
    sizes = {"Pa": 1, "hPa": 100, "kPa": 1000, "inHg": 3386.389}
    return next((unit for unit, size in sizes.items() if 85_000 < typical * size < 110_000), None)


def check_any_wind(values: list[dict[str, np.ndarray]], source: object) -> None:
    """Refuse a file in which nothing was measured."""
    if not any(
        np.isfinite(own[name]).any() for own in values for name in ("wind", "pressure") if name in own
    ):
        raise InputError(f"{source}: every wind value is missing or flagged bad. Leave the file out.")
