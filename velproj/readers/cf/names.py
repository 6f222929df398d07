"""Finding the variables of a file: by the settings, by standard name, or by name as a table's header is."""

import functools
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, suggestion
from velproj.readers.notes import Notes, plainest, refuse_rivals
from velproj.readers.table.header import plain_name

_STATISTIC = re.compile(
    r"(^|_)(max(imum)?|min(imum)?|peak|gusts?|sd|std|stdev|stddev|variance|err(or)?)(_|$)"
)
_DURATION = re.compile(r"\d_min(?=_|$)")
_METHOD = re.compile(r"variance|deviation|minimum|maximum|range")


@functools.lru_cache(4096)
def words_of(name: Hashable) -> str:
    """A name in lower case, with underscores between its words, and without what stands in brackets."""
    return plain_name(re.sub(r"\(.*?\)|\[.*?\]", " ", str(name)))


@functools.lru_cache(4096)
def _letters(name: Hashable) -> str:
    return words_of(name).replace("_", "")


def is_called(name: Hashable, pattern: str) -> bool:
    """Whether a name fits a pattern that is written in lower case with underscores."""
    return bool(re.fullmatch(pattern, str(name).lower()) or re.fullmatch(pattern, words_of(name)))


def standard_name(variable: xr.Variable | xr.DataArray) -> str:
    """Empty if it has none."""
    return str(variable.attrs.get("standard_name", "")).strip()


def label_of(name: Hashable, variable: xr.Variable | xr.DataArray, *keys: str) -> str:
    """The name, the standard and long names and any other attributes, as words in lower case."""
    texts = (str(variable.attrs.get(key, "")) for key in ("standard_name", "long_name", *keys))
    return " ".join([str(name), *texts]).lower().replace("_", " ")


def find_variable(ds: xr.Dataset, names: Iterable[str]) -> str | None:
    """The first of the names that the dataset holds, whatever its letter case and its separators."""
    present = {_letters(name): str(name) for name in ds.variables}
    for name in filter(None, names):
        if name in ds.variables:
            return name
        if _letters(name) in present:
            alike = (str(other) for other in ds.variables if str(other).lower() == name.lower())
            return next(alike, present[_letters(name)])
    return None


def numbers_in(value: object) -> np.ndarray:
    """The numbers of an attribute, which may be written as text."""
    array = np.ravel(np.asarray(() if value is None else value))
    if array.dtype.kind in "iuf":
        return array
    return np.array(
        re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", " ".join(map(str, array))), float
    )


def number_attribute(attrs: Mapping[Hashable, object], *names: str) -> float | None:
    """The first of these attributes, in any letter case, that is a number."""
    lower = {str(key).lower(): value for key, value in attrs.items()}
    for name in names:
        try:
            if np.isfinite(number := float(np.ravel(np.asarray(lower[name]))[0])):
                return number
        except (KeyError, ValueError, IndexError, TypeError):
            continue
    return None


def is_statistic(ds: xr.Dataset, name: str) -> bool:
    """Whether a variable holds extremes or a spread, which files give the standard name of the mean."""
    methods = str(ds.variables[name].attrs.get("cell_methods", "")).partition("(")[0]
    return bool(_STATISTIC.search(_DURATION.sub("", words_of(name))) or _METHOD.search(methods))


def without_statistics(ds: xr.Dataset, names: Sequence[str]) -> list[str]:
    """Those that are not extremes or spreads, unless all are."""
    return [name for name in names if not is_statistic(ds, name)] or list(names)


def find_quantity(
    ds: xr.Dataset,
    role: str,
    standard: str,
    names: Sequence[str],
    columns: Mapping[str, object],
    source: object,
) -> list[str]:
    """The variables with the best claim to a role: by the settings, standard name, name, or else long name.

    `standard` and `names` are patterns, the likeliest name first.
    """
    if named := named_variable(ds, role, columns, source):
        return [named]
    numeric = [str(name) for name, item in ds.data_vars.items() if item.dtype.kind in "iuf" and item.ndim]
    marked = [name for name in numeric if re.fullmatch(standard, standard_name(ds.variables[name]))]
    marked = without_statistics(ds, marked)
    for pattern in names:
        if usual := [name for name in marked or numeric if is_called(name, pattern)]:
            return without_statistics(ds, usual)
    unmarked = [name for name in numeric if not standard_name(ds.variables[name])]
    return marked or [
        name
        for name in unmarked
        if "_" in (words := words_of(str(ds.variables[name].attrs.get("long_name", ""))))
        if re.fullmatch("|".join(names), words) and not is_statistic(ds, name)
    ]


def named_variable(ds: xr.Dataset, role: str, columns: Mapping[str, object], source: object) -> str | None:
    """The variable that the setting `columns` names for this role, if it names one."""
    if role not in columns:
        return None
    given = str(columns[role])
    if found := find_variable(ds, [given]):
        if ds.variables[found].dtype.kind not in "iuf" and role not in ("time", "id", "name"):
            raise AmbiguousInput(
                f"{source}: {found}, which `columns` gives for {role}, does not hold numbers."
            )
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
    return [found for word in re.findall(r"[^\s,]+", listed) if (found := find_variable(ds, [word]))]


def temperature_kind(attrs: Mapping[Any, Any]) -> str:
    """Whether a temperature is "potential", "conservative" or, unless it says so, "in_situ"."""
    return _named_kind(attrs, ("potential", "conservative"), "in_situ")


def salinity_kind(attrs: Mapping[Any, Any]) -> str:
    """Whether a salinity is "absolute" or, unless it says so, "practical"."""
    return _named_kind(attrs, ("absolute",), "practical")


def _named_kind(attrs: Mapping[Any, Any], kinds: tuple[str, ...], default: str) -> str:
    name = str(attrs.get("standard_name") or attrs.get("long_name", "")).lower()
    return next((kind for kind in kinds if kind in name), default)
