"""Dropping the values that a file itself rules out: by a valid range, a flag or a land mask."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from velproj.readers.cf.flags import as_codes, flags_of
from velproj.readers.cf.masks import find_land_mask
from velproj.readers.cf.names import numbers_in
from velproj.readers.notes import Notes

#: Gives the wanted part of any variable, in a shape that broadcasts to that of the others.
Load = Callable[[xr.Variable], np.ndarray]

_FEWEST_STEPS = 200  # a range of fewer packed steps was not meant as packed


def valid_range(variable: xr.Variable, *, is_signed: bool = False) -> tuple[float, float] | None:
    """The unpacked limits, if it states any. A component's must lie on both sides of zero."""
    attrs, encoding = variable.attrs, variable.encoding
    stated = numbers_in(attrs.get("valid_range"))
    parts = stated if stated.size == 2 else [numbers_in(attrs.get(key)) for key in ("valid_min", "valid_max")]
    given = [np.ravel(part) for part in parts]
    low, high = (
        float(part[0]) if part.size else far for part, far in zip(given, (-np.inf, np.inf), strict=True)
    )
    if not low < high or not any(part.size for part in given):
        return None
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    stored, kinds = np.dtype(encoding.get("dtype", float)), {part.dtype for part in given if part.size}
    is_packed = stored.kind in "iu" and (scale, offset) != (1, 0)
    if is_packed and all(kind.kind in "iu" for kind in kinds) and high - low >= _FEWEST_STEPS:
        # CF gives packed limits in the packed type. Producers often give unpacked ones in any other.
        reach = sorted(edge * scale + offset for edge in (np.iinfo(stored).min, np.iinfo(stored).max))
        is_beyond = any(not reach[0] <= edge <= reach[1] for edge in (low, high) if np.isfinite(edge))
        if kinds == {stored} or is_beyond:
            low, high = sorted((low * scale + offset, high * scale + offset))
    if is_signed and not low < 0 < high:
        return None
    slack = abs(scale) / 2 if is_packed else 0
    return low - slack - 1e-6 * abs(low), high + slack + 1e-6 * abs(high)


class Screen:
    """Reads parts of one variable, with NaN for what is ruled out, and counts that in the notes.

    Args:
        missing: further numbers that mean missing.
        is_signed: it is a component of a vector.
        is_ranged: its valid range counts. That of an axis or a position is too often wrong.
        is_at_sea: it has no meaning on land.
        is_lenient: keep values that are only suspect, as a storm's often are, and apply no flag whose
            scale is unknown.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        name: str,
        notes: Notes,
        missing: Sequence[float] = (),
        *,
        is_signed: bool = False,
        is_ranged: bool = True,
        is_at_sea: bool = False,
        is_lenient: bool = False,
    ) -> None:
        self.name, self.variable, self._notes = name, ds.variables[name], notes
        self._missing, self._is_lenient = missing, is_lenient
        self._range = valid_range(self.variable, is_signed=is_signed) if is_ranged else None
        self._flags = flags_of(ds, name)
        self.mask = mask = find_land_mask(ds, name) if is_at_sea else None
        if mask and not mask.is_stated:
            notes.assume(f"{mask.name} is taken to be {mask.land:g} on land.")

    def read(self, load: Load) -> np.ndarray:
        """The values as floats."""
        values, name = load(self.variable), self.name
        values = values if values.dtype.kind == "f" else values.astype(float)
        if self._missing:
            is_code = np.isin(values, np.array(self._missing).astype(values.dtype))
            values = self._drop(values, is_code, f"{{}} values of {name} are among `missing_values`.")
        if self.mask:
            is_land = load(self.mask.variable) == self.mask.land
            values = self._drop(values, is_land, f"{self.mask.name} marks {{}} values of {name} as land.")
        if self._range:
            low, high = self._range
            outside, limits = (values < low) | (values > high), f"its valid range, {low:.4g} to {high:.4g}"
            if outside.sum() > np.isfinite(values).sum() / 2:
                self._notes.doubt(f"Most values of {name} lie outside {limits}. Check that attribute.")
            values = self._drop(
                values, outside, f"{{}} values of {name} lie outside {limits}; they are dropped."
            )
        for flag in self._flags:
            stored = load(flag.variable)
            codes = as_codes(stored)
            bad, suspect = flag.marks_bad(stored), np.isin(codes, flag.suspect)
            if not flag.is_explained and self._is_lenient:
                if len(np.unique(codes[np.isfinite(codes)])) > 1:
                    self._notes.doubt(
                        f"{flag.name} does not say what its codes mean, so they are not applied."
                    )
                continue
            if not flag.is_explained and (bad | suspect).any():
                self._notes.assume(
                    f"{flag.name} does not say what its codes mean; 3, 4 and 9 are taken as bad."
                )
            if self._is_lenient:
                kept = int((suspect & np.isfinite(values)).sum())
                self._notes.count(f"{flag.name} marks {{}} values of {name} as suspect; they are kept.", kept)
            line = f"{flag.name} marks {{}} values of {name} as bad; they are dropped."
            values = self._drop(values, bad if self._is_lenient else bad | suspect, line)
        return values

    def read_all(self) -> np.ndarray:
        """All of the values, in the variable's own shape."""
        return self.read(lambda item: item.set_dims(self.variable.sizes).values)

    def _drop(self, values: np.ndarray, where: np.ndarray, line: str) -> np.ndarray:
        count = int((where & np.isfinite(values)).sum())
        self._notes.count(line, count)
        return np.where(where, np.nan, values) if count else values
