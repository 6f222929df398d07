"""Finding and reading the variables of a NetCDF file of profiles or casts."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.cf.clock import find_time, in_utc
from velproj.readers.cf.names import (
    flag_meanings,
    is_named_as_flag,
    named_variable,
    only_one,
    possible_flags,
)
from velproj.readers.notes import Notes, plainest
from velproj.readers.profiles.bins import Span, within
from velproj.readers.series import convert
from velproj.settings.tables import TableOptions

_BAD_MEANING = re.compile(r"(?i)bad|fail|missing|suspect|reject|questionable")
_BAD_VALUES = (3, 4, 9)  # in the scales of OceanSITES, Argo and QARTOD alike
_MEASURED = ("u", "v", "speed", "direction", "temperature", "salinity")


class ProfileFile:
    """An open file, with the settings that may name its variables."""

    def __init__(self, ds: xr.Dataset, settings: TableOptions, source: object) -> None:
        self.ds, self.settings, self.source, self.notes = ds, settings, source, Notes()
        self._claims: dict[Hashable, tuple[list[str], str]] = {}  # judged only if the variable is read

    def find(
        self, role: str, standard_names: str, names: str, within: Sequence[Hashable] | None = None
    ) -> xr.DataArray | None:
        """The numbers that the settings name, else those whose standard name, or else name, fits the pattern.

        Dimensions of length 1 aside, the variable must lie `within` the given ones.
        """
        if chosen := named_variable(self.ds, role, self.settings.columns, self.source):
            return self.ds[chosen]
        ranked = []
        for name, variable in self.ds.variables.items():
            dims = {dim for dim in variable.dims if variable.sizes[dim] > 1}
            if variable.dtype.kind in "iuf" and (within is None or dims <= set(within)):
                by_standard = bool(
                    re.fullmatch(standard_names, str(variable.attrs.get("standard_name", "?")))
                )
                by_name = bool(re.fullmatch(names, str(name).lower()))
                if by_standard or by_name:
                    ranked.append(((len(dims) > 1, by_standard, by_name, len(dims)), name))
        if not ranked:
            return None
        best = max(rank for rank, _ in ranked)
        equals = [str(name) for rank, name in ranked if rank == best]
        found = equals[plainest(equals) or 0]
        if role in _MEASURED:
            self._claims[found] = equals, role
        return self.ds[found]

    def find_time(self, dims: Sequence[Hashable]) -> xr.DataArray | None:
        """The dates that run along one of these dimensions, or else a lone date."""
        name = find_time(self.ds, dims, self.settings.columns, self.source)
        return None if name is None else self.ds[name]

    def times(self, time: xr.DataArray) -> np.ndarray:
        """The stamps in UTC, to the millisecond: those stored as fractions of a day are never exact."""
        stamps = (time.values.ravel() + np.timedelta64(500, "us")).astype("datetime64[ms]")
        return in_utc(stamps, self.ds, str(time.name), self.settings, self.source, self.notes)

    def narrow(self, time: xr.DataArray, span: Span | None) -> tuple[np.ndarray, slice]:
        """The stamps and the rows that cover a span, so that a long record is not read whole."""
        stamps = self.times(time)
        if np.isnat(stamps).all():
            raise InputError(f"{self.source}: holds no dated profile. Check the file, or leave it out.")
        inside = np.flatnonzero(within(stamps, span))
        rows = slice(inside[0], inside[-1] + 1) if inside.size else slice(0, 1)
        return stamps[rows], rows

    def values(self, array: xr.DataArray, dims: Sequence[Hashable]) -> np.ndarray:
        """The numbers on these dimensions, with length 1 where the variable lacks one, NaN if flagged."""
        if array.name in self._claims:
            only_one(*self._claims[array.name], self.source, self.notes)
        values = self._arranged(array, dims)
        for name in possible_flags(self.ds, str(array.name)):
            flags = self.ds[name]
            if set(flags.dims) <= set(array.dims):
                bad = np.isin(self._arranged(flags, dims), _bad_flags(flags)) & np.isfinite(values)
                if bad.any():
                    self.notes.add(
                        f"{name} marks {bad.sum()} values of {array.name} as bad; they are dropped."
                    )
                    values = np.where(bad, np.nan, values)
        codes = self.settings.missing_codes
        return np.where(np.isin(values, codes), np.nan, values) if codes else values

    def quantity(
        self,
        array: xr.DataArray,
        dims: Sequence[Hashable],
        role: str,
        quantity: str,
        default: str | None = None,
    ) -> np.ndarray:
        """`values` in SI units."""
        given = self.settings.unit_of(role, main=role in ("u", "v", "speed"))
        stated = str(array.attrs.get("units", "")) or default
        return self.values(array, dims) * convert(
            str(array.name), stated, given, quantity, self.source, self.notes
        )

    def _arranged(self, array: xr.DataArray, dims: Sequence[Hashable]) -> np.ndarray:
        others = [dim for dim in array.dims if dim not in dims]
        if any(array.sizes[dim] != 1 for dim in others):
            raise AmbiguousInput(
                f"{self.source}: {array.name} lies on {array.dims}, "
                "but the file must hold one station or track. Cut that out first."
            )
        variable = array.variable.isel(dict.fromkeys(others, 0)).load()
        values = variable.set_dims(list(dims)).values
        return values.astype(float) if values.dtype.kind in "iuf" else np.full(values.shape, np.nan)


def _bad_flags(flags: xr.DataArray) -> list[float]:
    if meanings := flag_meanings(flags.attrs):
        return [code for code, word in meanings.items() if _BAD_MEANING.search(word)]
    return list(_BAD_VALUES) if is_named_as_flag(str(flags.name), flags.attrs) else []
