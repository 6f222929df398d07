"""Vertical coordinates: what they measure, which level is the surface, and how high a wind was measured."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput
from velproj.readers.cf.names import is_called, label_of, number_attribute, standard_name
from velproj.readers.units import si_factor, to_si

_DEEPEST_SEA = 11_000.0  # m
_HIGHEST_LEVEL = 2.0  # m above the surface, which a top level may be by rounding or tide
_HEIGHT_KEYS = ("sensor_height", "anemometer_height", "instrument_height", "measurement_height")
_HEIGHT_IN_LABEL = re.compile(
    r"(?i)^[uv](10+)\b|^(10)[uv]\b|(?<![\d.])(\d{1,3}(?:\.\d+)?)[ _-]?(?:m|met(?:er|re)s?)(?![a-z/])"
)


def positive_of(variable: xr.Variable | xr.DataArray) -> str:
    """`up` or `down`, if it says; else empty."""
    stated = str(variable.attrs.get("positive", "")).strip().lower()
    return stated if stated in ("up", "down") else ""


def in_metres(variable: xr.Variable) -> np.ndarray:
    """Lengths, taken as metres if they have no units; NaN if they are not lengths."""
    return variable.values * (si_factor(variable.attrs.get("units", "m"), "length") or np.nan)


def surface_level(ds: xr.Dataset, dim: Hashable) -> int | None:
    """The index nearest to the surface along a dimension; None if that is not known to be vertical."""
    if ds.sizes[dim] == 1:
        return 0
    axis = ds.variables.get(dim)
    if axis is None or axis.dtype.kind not in "iuf":
        return None
    is_marked = positive_of(axis) or axis.attrs.get("axis") == "Z" or standard_name(axis) == "depth"
    if is_marked or is_called(dim, r"z(_\w+)?|(dep|z?lev|alt|height|layer|pres|sig|s_rho|st_ocean).*"):
        return int(np.abs(axis.values).argmin())
    return None


def is_sigma(name: Hashable, variable: xr.Variable | xr.DataArray) -> bool:
    """Whether levels are plain fractions of the water depth."""
    if standard := standard_name(variable):
        return standard == "ocean_sigma_coordinate"
    is_length = si_factor(variable.attrs.get("units"), "length")
    return (
        str(name).lower() == "sigma"
        and not is_length
        and formula_terms(variable).keys() <= {"sigma", "eta", "depth"}
    )


def formula_terms(variable: xr.Variable | xr.DataArray) -> dict[str, str]:
    """The variable for each term of a coordinate that is given by a formula."""
    return dict(re.findall(r"(\w+)\s*:\s*(\w+)", str(variable.attrs.get("formula_terms", ""))))


def height_level(ds: xr.Dataset, name: str) -> tuple[dict[Hashable, int], float | None]:
    """The index of the level nearest 10 m on any axis of height, and the height that the file states."""
    variable = ds[name]
    for key, axis in variable.coords.items():
        is_height = standard_name(axis) == "height" or re.match("(?i)height|zlev", str(key))
        if is_height and axis.ndim <= 1 and axis.dims in ((), (key,)) and axis.dtype.kind in "iuf":
            heights = np.ravel(in_metres(axis.variable))
            at = int(np.abs(heights - 10).argmin())
            if heights[at] > 0:
                return dict.fromkeys(axis.dims, at), float(heights[at])
    match = _HEIGHT_IN_LABEL.search(f"{name} {variable.attrs.get('long_name', '')}")
    stated = [
        number_attribute(variable.attrs, *_HEIGHT_KEYS, "height"),
        float(match[1] or match[2] or match[3]) if match else None,
        -(number_attribute(variable.attrs, "sensor_depth") or 0),  # as OceanSITES gives a height
        *(_single_height(key, item) for key, item in ds.variables.items()),
        number_attribute(ds.attrs, *_HEIGHT_KEYS),
        _stated_position(ds),
    ]
    return {}, next((height for height in stated if height and height > 0), None)


def _single_height(name: Hashable, variable: xr.Variable) -> float | None:
    if variable.size != 1 or variable.dtype.kind not in "iuf":
        return None
    if is_called(name, "|".join((*_HEIGHT_KEYS, "height"))):
        return round(float(in_metres(variable).item()), 3)
    return (
        -round(float(in_metres(variable).item()), 3)
        if is_called(name, "depth|deph") and positive_of(variable) == "down"
        else None
    )


def _stated_position(ds: xr.Dataset) -> float | None:
    """Not `geospatial_vertical_max`, which on land is the height of the ground."""
    position = number_attribute(ds.attrs, "geospatial_vertical_position")
    sign = -1 if str(ds.attrs.get("geospatial_vertical_positive")).lower() == "down" else 1
    return position and sign * position * (
        si_factor(ds.attrs.get("geospatial_vertical_units", "m"), "length") or 0
    )


def stated_vertical(array: xr.DataArray, levels: np.ndarray) -> str | None:
    """What a variable's name and attributes say that its levels measure, if they leave no doubt."""
    words = label_of(array.name, array, "reference_datum")
    positive = positive_of(array)
    is_negative = not (levels > 0).any()
    if re.search(r"(above|from) (the )?(sea ?)?(bed|floor|bottom)|\b[hm]ab\b", words):
        return "above_bed"
    if re.search(r"sensor|transducer|instrument|range|\bdist", words) and "surface" not in words:
        if "above" in words or positive == "up":
            return "below_instrument" if is_negative else "above_instrument"
        return "below_instrument" if "below" in words or positive == "down" else None
    return "below_surface" if re.search(r"dept?h", words) or is_negative or positive == "down" else None


def level_depths(values: np.ndarray, attrs: Mapping[Any, Any], source: str) -> np.ndarray:
    """Levels as m below the surface, by their `units` and `positive`, or else by their sign."""
    label = f"{attrs.get('standard_name', '')} {attrs.get('long_name', '')}".lower()
    if re.search("above.*(floor|bed|bottom)", label):
        raise AmbiguousInput(f"{source} is a height above the bed. Give depths below the surface.")
    levels = to_si(np.asarray(values, float), attrs.get("units") or "m", "length", source)
    known, positive = levels[np.isfinite(levels)], str(attrs.get("positive", "")).strip().lower()
    if not known.size:
        return levels
    is_up = positive == "up" if positive in ("up", "down") else -known.min() > known.max()
    sign = -1.0 if is_up else 1.0
    if (sign * known).min() < -_HIGHEST_LEVEL or (sign * known).max() > _DEEPEST_SEA:
        stated = f' with positive = "{positive}"' if positive else ""
        raise AmbiguousInput(
            f"{source} runs from {known.min():g} to {known.max():g} m{stated}, which is not all in the sea. "
            "Measure it from the surface, and check its attribute `positive`."
        )
    return sign * levels + 0.0


def level_fractions(values: np.ndarray, source: str) -> np.ndarray:
    """Sigma levels as fractions of the water depth below the surface."""
    sigma = np.asarray(values, float)
    if ((sigma > 1e-6) | (sigma < -1 - 1e-6)).any():
        raise AmbiguousInput(
            f"{source} must lie between 0 at the surface and -1 at the bed, but runs from "
            f"{np.nanmin(sigma):g} to {np.nanmax(sigma):g}. Convert it."
        )
    return 0.0 - sigma
