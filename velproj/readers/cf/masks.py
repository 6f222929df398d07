"""The land masks of ocean models, which leave numbers on land."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from velproj.readers.cf.flags import flag_meanings
from velproj.readers.cf.names import standard_name, words_of

_WATER_IS_ONE = re.compile(r"mask_(rho|u|v|psi)|[tuv]_?mask(util)?|wet|(sea|ocean|water|wet)_?mask")
_LAND_IS_ONE = re.compile(r"land|land_?mask|lsm|land_?sea_?mask|is_land")
_BY_STANDARD_NAME = {"sea_binary_mask": 0, "land_binary_mask": 1}
_WATER = r"sea|ocean|water|wet"
_MOST_SAMPLED = 300  # along each side


class LandMask(NamedTuple):
    """A variable that marks land by one of its values."""

    name: str
    variable: xr.Variable
    land: float
    is_stated: bool  # whether the file says which value that is


def is_mask_name(words: str) -> bool:
    """Whether a name in lower_snake_case is one that land masks have."""
    return words == "mask" or bool(_WATER_IS_ONE.fullmatch(words) or _LAND_IS_ONE.fullmatch(words))


def find_land_mask(ds: xr.Dataset, name: str) -> LandMask | None:
    """The mask on the cells of a variable, if there is one."""
    judged = ds.variables[name]
    if judged.dtype.kind not in "iuf":
        return None
    for other, mask in ds.variables.items():
        words, standard = words_of(other), mask.attrs.get("standard_name")
        if not (is_mask_name(words) or str(standard) in _BY_STANDARD_NAME) or mask.dtype.kind not in "iufb":
            continue
        # A mask with levels that the variable lacks has the coast on its first.
        extra = [dim for dim in mask.dims if dim not in judged.dims]
        if mask.ndim - len(extra) < min(2, judged.squeeze().ndim) or other == name:
            continue
        mask = mask.isel(dict.fromkeys(extra, 0))
        land = _stated_land(mask)
        if land is not None or _WATER_IS_ONE.fullmatch(words):
            return LandMask(str(other), mask, land or 0, True)
        if (land := _land_by_values(mask, judged, 0 if words == "mask" else 1)) is not None:
            return LandMask(str(other), mask, land, False)
    return None


def _stated_land(mask: xr.Variable) -> float | None:
    if (standard := standard_name(mask)) in _BY_STANDARD_NAME:
        return _BY_STANDARD_NAME[standard]
    meanings = flag_meanings(mask.attrs) | {
        code: str(mask.attrs[key]).lower() for code in (0, 1) if (key := f"option_{code}") in mask.attrs
    }
    text = " ".join(str(mask.attrs.get(key, "")) for key in ("long_name", "comment", "description")).lower()
    link = r" ?(?:[=:]|for|if|over|on|is) ?"
    pairs = re.findall(rf"\b([01]){link}(land|{_WATER})", text) or [
        pair[::-1] for pair in re.findall(rf"(land|{_WATER}){link}([01])\b", text)
    ]
    meanings = meanings or {float(code): word for code, word in pairs}
    land = [code for code, word in meanings.items() if word in ("land", "dry")]
    land += [1 - code for code, word in meanings.items() if re.fullmatch(_WATER, word) and code in (0, 1)]
    return land[0] if land else None


def _land_by_values(mask: xr.Variable, judged: xr.Variable, usual: int) -> int | None:
    """The side on which the values are missing or all alike, else the usual one. None if it is no mask."""
    sample = {dim: slice(None, None, size // _MOST_SAMPLED + 1) for dim, size in mask.sizes.items()}
    first = {dim: 0 for dim in judged.dims if dim not in mask.dims}
    codes, values = mask.isel(sample).values, judged.isel(first | sample).transpose(*mask.dims).values
    if not np.isin(codes[np.isfinite(codes)], (0, 1)).all():
        return None
    if len(np.unique(codes[np.isfinite(codes)])) == 1 and not (codes == 1 - usual).any():
        return None  # a file of nothing but land is less likely than a mask that is meant the other way
    varies = [len(np.unique(values[(codes == side) & np.isfinite(values)])) > 1 for side in (0, 1)]
    return 1 - usual if varies[usual] and not varies[1 - usual] and (codes == 1 - usual).sum() > 1 else usual
