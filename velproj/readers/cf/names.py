"""Finding the variables of a NetCDF file: by the settings, by name or standard name, and their flags."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, suggestion
from velproj.readers.notes import Notes, plainest, refuse_rivals

_FLAG_SUFFIXES = ("_quality_control", "_qc", "_qc_agg")


def find_variable(ds: xr.Dataset, names: Iterable[str]) -> str | None:
    """The first of the names that the dataset holds, in any letter case."""
    present = {str(name).lower(): str(name) for name in ds.variables}
    for name in names:
        if found := name if name in ds.variables else present.get(name.lower()):
            return found
    return None


def named_variable(ds: xr.Dataset, role: str, columns: Mapping[str, object], source: object) -> str | None:
    """The variable that the setting `columns` names for this role, if it names one."""
    if role not in columns:
        return None
    given = str(columns[role])
    if found := find_variable(ds, [given]):
        return found
    raise AmbiguousInput(
        f"{source}: has no {given!r}, which `columns` gives for {role}. "
        f"{suggestion(given, map(str, ds.variables))}"
    )


def only_one(names: Sequence[str], role: str, source: object, notes: Notes) -> str:
    """Which to read of some variables with an equal claim: the plainest, or else the user must say."""
    at = plainest(names)
    if at is None:
        raise refuse_rivals(names, role, source)
    notes.prefer(names[at], [name for name in names if name != names[at]], role)
    return names[at]


def ancillaries(ds: xr.Dataset, name: str) -> list[str]:
    """The variables that this one points to, such as its flags and errors."""
    listed = str(ds.variables[name].attrs.get("ancillary_variables", "")) if name in ds.variables else ""
    return [found for word in re.split(r"[\s,]+", listed) if (found := find_variable(ds, [word]))]


def possible_flags(ds: xr.Dataset, name: str) -> list[str]:
    """The variables that may judge this one: those that it points to, and those that are named after it."""
    suffixed = (find_variable(ds, [name + suffix]) for suffix in _FLAG_SUFFIXES)
    return list(dict.fromkeys([*ancillaries(ds, name), *filter(None, suffixed)]))


def is_named_as_flag(name: str, attrs: Mapping[str, object]) -> bool:
    """Whether the name is that of a quality flag with one code for each value, and not of a bit mask."""
    return name.lower().endswith(_FLAG_SUFFIXES) and "flag_masks" not in attrs


def flag_meanings(attrs: Mapping[str, object]) -> dict[float, str]:
    """What each code of a flag means, in lower case. Empty if codes and words cannot be paired."""
    codes = re.findall(r"-?\d+(?:\.\d*)?", str(np.ravel(np.asarray(attrs.get("flag_values", ()))).tolist()))
    words = re.findall(r"[^\s,;]+", str(attrs.get("flag_meanings", "")).lower())
    return dict(zip(map(float, codes), words, strict=True)) if len(codes) == len(words) else {}
