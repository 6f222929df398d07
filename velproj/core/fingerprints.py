"""Hashes that say whether stored work still holds."""

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel


def fingerprint(*parts: Any) -> str:
    """A hash of JSON values, arrays, xarray objects, dataclasses and settings, alike in any process."""
    text = json.dumps(parts, sort_keys=True, default=_as_json)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        if array.dtype.kind in "OUST":
            return array.astype(object).tolist()
        if array.dtype.kind in "Mm":
            array = array.astype(f"{array.dtype.kind}8[s]").astype(np.int64)
        return [array.dtype.str, array.shape, hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()]
    if isinstance(value, xr.Dataset):
        return {str(name): variable.values for name, variable in value.variables.items()}
    if isinstance(value, xr.DataArray | xr.Variable):
        return value.values
    if isinstance(value, BaseModel):
        # Without the defaults, so that a setting that a later release adds changes nothing.
        return value.model_dump(mode="json", exclude={"storage_options"}, exclude_defaults=True)
    if dataclasses.is_dataclass(value):
        return {item.name: getattr(value, item.name) for item in dataclasses.fields(value) if item.compare}
    if isinstance(value, slice):
        return [value.start, value.stop]
    raise TypeError(f"cannot fingerprint a {type(value).__name__}")
