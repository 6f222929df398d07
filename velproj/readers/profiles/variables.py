"""Finding and reading the variables of a NetCDF file of profiles or casts."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.cf.clock import find_time, utc_times
from velproj.readers.cf.names import (
    is_called,
    named_variable,
    only_one,
    standard_name,
    without_statistics,
    words_of,
)
from velproj.readers.cf.quality import Screen
from velproj.readers.cf.ragged import as_profiles
from velproj.readers.notes import Notes, plainest
from velproj.readers.profiles.bins import Span, within
from velproj.readers.series import convert
from velproj.settings.tables import TableOptions

_MEASURED = ("u", "v", "speed", "direction", "temperature", "salinity")


class ProfileFile:
    """An open file, with the settings that may name its variables."""

    def __init__(self, ds: xr.Dataset, settings: TableOptions, source: object) -> None:
        self.ds, self.settings, self.source, self.notes = as_profiles(ds, source), settings, source, Notes()
        self._claims: dict[Hashable, tuple[list[str], str]] = {}  # judged only if the variable is read

    def find(
        self,
        role: str,
        standard_names: str,
        names: str,
        long_names: str = "",
        *,
        within: Sequence[Hashable] | None = None,
        along: Hashable | None = None,
    ) -> xr.DataArray | None:
        """The numbers that the settings name, else those whose standard name, name or long name fits.

        Dimensions of length 1 aside, the variable must lie `within` the given ones, and have that of `along`.
        """
        if chosen := named_variable(self.ds, role, self.settings.columns, self.source):
            return self.ds[chosen]
        ranked = []
        for name, variable in self.ds.variables.items():
            dims = {dim for dim in variable.dims if variable.sizes[dim] > 1}
            fits = (within is None or dims <= set(within)) and along in (None, *variable.dims)
            if variable.dtype.kind in "iuf" and fits:
                claims = (
                    bool(re.fullmatch(standard_names, standard_name(variable) or "?")),
                    is_called(name, names),
                    bool(re.fullmatch(long_names, words_of(str(variable.attrs.get("long_name", ""))) or "?")),
                )
                if any(claims):
                    ranked.append(((len(dims) > 1, *claims[:2], len(dims)), name))
        if not ranked:
            return None
        best = max(rank for rank, _ in ranked)
        equals = without_statistics(self.ds, [str(name) for rank, name in ranked if rank == best])
        found = equals[plainest(equals) or 0]
        if role in _MEASURED:
            self._claims[found] = equals, role
        return self.ds[found]

    def find_time(self, dims: Sequence[Hashable]) -> xr.DataArray | None:
        """The dates that run along one of these dimensions, or else a lone date."""
        name = find_time(self.ds, dims, self.settings.columns, self.source)
        return None if name is None else self.ds[name]

    def times(self, time: xr.DataArray, of: xr.DataArray) -> np.ndarray:
        """The times of a variable, in UTC."""
        return utc_times(self.ds, str(time.name), of.name, self.settings, self.source, self.notes)

    def narrow(self, stamps: np.ndarray, span: Span | None) -> tuple[np.ndarray, slice]:
        """The stamps and the rows that cover a span, so that a long record is not read whole."""
        if np.isnat(stamps).all():
            raise InputError(f"{self.source}: holds no dated profile. Check the file, or leave it out.")
        inside = np.flatnonzero(within(stamps, span))
        rows = slice(inside[0], inside[-1] + 1) if inside.size else slice(0, 1)
        return stamps[rows], rows

    def values(
        self,
        array: xr.DataArray,
        dims: Sequence[Hashable],
        role: str = "",
        part: Mapping[Hashable, Any] | None = None,
    ) -> np.ndarray:
        """A variable, or a `part`, on these dimensions, with length 1 where it lacks one; NaN if flagged."""
        name = str(array.name)
        if array.dtype.kind not in "iuf" or name not in self.ds.variables:
            raise AmbiguousInput(f"{self.source}: {name} holds no numbers. Correct the file, or `columns`.")
        if name in self._claims:
            only_one(*self._claims[name], self.source, self.notes)
        is_ranged = role not in ("lat", "lon") and name not in self.ds.dims
        codes = self.settings.missing_codes
        screen = Screen(self.ds, name, self.notes, codes, is_signed=role in ("u", "v"), is_ranged=is_ranged)

        def load(variable: xr.Variable) -> np.ndarray:
            variable = variable.isel(part or {}, missing_dims="ignore")
            others = [dim for dim in variable.dims if dim not in dims]
            if any(variable.sizes[dim] != 1 for dim in others):
                raise AmbiguousInput(
                    f"{self.source}: {name} lies on {array.dims}, "
                    "but the file must hold one station or track. Cut that out first."
                )
            return variable.isel(dict.fromkeys(others, 0)).load().set_dims(list(dims)).values

        return screen.read(load).astype(float)

    def quantity(
        self,
        array: xr.DataArray,
        dims: Sequence[Hashable],
        role: str,
        quantity: str,
        default: str | None = None,
        part: Mapping[Hashable, Any] | None = None,
    ) -> np.ndarray:
        """`values` in SI units."""
        given = self.settings.unit_of(role, main=role in ("u", "v", "speed"))
        stated = str(array.attrs.get("units", "")) or default
        if default and not (given or array.attrs.get("units")):
            self.notes.assume(f"{array.name!r} has no units, and is taken to be in {default}.")
        return self.values(array, dims, role, part) * convert(
            str(array.name), stated, given, quantity, self.source, self.notes
        )
