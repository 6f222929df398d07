"""Finding and reading the variables of a NetCDF file of profiles or casts."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from velproj.config.tables import TableOptions, parse_zone
from velproj.errors import InputError
from velproj.readers.notes import AmbiguousInput, Notes
from velproj.readers.profiles.bins import Span, within
from velproj.readers.series import convert
from velproj.readers.table.zones import to_utc

_BAD_MEANING = re.compile(r"(?i)bad|fail|missing|suspect|reject|questionable")
_BAD_VALUES = (3, 4, 9)  # in the scales of OceanSITES, Argo and QARTOD alike


class Variables:
    """An open file, with the settings that may name its variables."""

    def __init__(self, ds: xr.Dataset, settings: TableOptions, source: object) -> None:
        self.ds, self.settings, self.source, self.notes = ds, settings, source, Notes()

    def find(
        self, role: str, standard_names: str, names: str, within: Sequence[Hashable] | None = None
    ) -> xr.DataArray | None:
        """The numbers that the settings name, else those whose standard name, or else name, fits the pattern.

        Dimensions of length 1 aside, the variable must lie `within` the given ones.
        """
        if (chosen := self.settings.columns.get(role)) is not None:
            if not isinstance(chosen, str) or chosen not in self.ds.variables:
                listing = ", ".join(map(str, list(self.ds.variables)[:30]))
                raise AmbiguousInput(
                    f"{self.source}: `columns` gives {chosen!r} for {role}, but it holds {listing}."
                )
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
        return self.ds[max(ranked, key=lambda item: item[0])[1]] if ranked else None

    def find_time(self, dims: Sequence[Hashable]) -> xr.DataArray | None:
        """The dates that run along one of these dimensions, or else a lone date."""
        chosen = self.settings.columns.get("time")
        dates = [
            self.ds[name]
            for name, variable in self.ds.variables.items()
            if variable.dtype.kind == "M" and chosen in (None, name)
            if variable.size == 1 or (variable.ndim == 1 and variable.dims[0] in dims)
        ]
        return max(
            dates,
            key=lambda item: (item.size, item.name in dims, str(item.name).lower() == "time"),
            default=None,
        )

    def times(self, time: xr.DataArray) -> np.ndarray:
        """The stamps in UTC, to the millisecond: those stored as fractions of a day are never exact."""
        stamps = (time.values.ravel() + np.timedelta64(500, "us")).astype("datetime64[ms]")
        zone = parse_zone(self.settings.time_zone or "")
        if zone is None:
            return stamps
        self.notes.add(f"Times are in {self.settings.time_zone}, by `time_zone`.")
        known = ~np.isnat(stamps)
        local = stamps[known].astype("datetime64[s]").astype(float)
        shift = to_utc(local, zone, self.settings.repeated_hour, self.source, self.notes) - local
        stamps[known] += shift.astype("timedelta64[s]")
        return stamps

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
        values = self._arranged(array, dims)
        named = str(array.attrs.get("ancillary_variables", "")).split()
        named += [f"{array.name}{suffix}" for suffix in ("_quality_control", "_QC", "_qc", "_qc_agg")]
        for name in dict.fromkeys(named):
            if name in self.ds.variables and set(self.ds[name].dims) <= set(array.dims):
                bad = np.isin(self._arranged(self.ds[name], dims), _bad_flags(self.ds[name])) & np.isfinite(
                    values
                )
                if bad.any():
                    self.notes.add(
                        f"{name} marks {bad.sum()} values of {array.name} as bad; they are dropped."
                    )
                    values = np.where(bad, np.nan, values)
        codes = [code for code in self.settings.missing_values if not isinstance(code, str)]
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
                "but the file must hold one station or track. "
                "Cut that out first."
            )
        variable = array.variable.isel(dict.fromkeys(others, 0)).load()
        values = variable.set_dims(list(dims)).values
        return values.astype(float) if values.dtype.kind in "iuf" else np.full(values.shape, np.nan)


def _bad_flags(flags: xr.DataArray) -> list[float]:
    meanings = str(flags.attrs.get("flag_meanings", "")).split()
    values = re.findall(
        r"-?\d+", str(np.ravel(flags.attrs.get("flag_values", [])).tolist()).replace(".0", "")
    )
    if meanings and len(meanings) == len(values):
        return [
            float(value) for value, word in zip(values, meanings, strict=True) if _BAD_MEANING.search(word)
        ]
    is_flag = "flag_masks" not in flags.attrs and re.search(
        r"(?i)(_qc|_qc_agg|quality_control)$", str(flags.name)
    )
    return list(_BAD_VALUES) if is_flag else []
