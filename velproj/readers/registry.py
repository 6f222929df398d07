"""The registry of formats. One is found by standing as `FORMAT`, or among `FORMATS`, in its kind's folder."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from velproj.core.errors import InputError
from velproj.readers.files import SourceFile
from velproj.readers.opened import OpenFile

#: `inspect` gives a file to the first kind that knows it, so the narrow tests come before the broad ones.
KINDS = (
    "radar",
    "harmonics",
    "profiles",
    "wind",
    "density",
    "stratification",
    "gauges",
    "casts",
    "stations",
    "bathymetry",
)


class ManualRow(NamedTuple):
    """A row of the manual's list of formats."""

    name: str
    reads: str
    checks: str = ""


@dataclass(frozen=True, kw_only=True)
class Format:
    """One way of writing a kind of input."""

    manual: Sequence[ManualRow]
    #: Whether the file is laid out in this way.
    matches: Callable[[OpenFile], bool]
    #: Takes the file and its section of the config; each kind has its own type of result.
    read: Callable[[OpenFile, Any], Any]
    #: Only for a layout that may hold anything, such as NetCDF or a table: whether it holds this kind.
    holds: Callable[[OpenFile], bool] | None = None


@functools.cache
def formats_of(kind: str) -> tuple[Format, ...]:
    """The formats of a kind of input, those that may hold anything last."""
    package = importlib.import_module(f"velproj.readers.{kind}")
    inner = pkgutil.iter_modules(getattr(package, "__path__", []), f"{package.__name__}.")
    found: list[Format] = []
    for module in (package, *(importlib.import_module(entry.name) for entry in inner)):
        found += [module.FORMAT] if hasattr(module, "FORMAT") else getattr(module, "FORMATS", [])
    return tuple(sorted(found, key=lambda own: own.holds is not None))


def read_as(kind: str, opened: OpenFile, settings: Any) -> Any:
    """Read a file that is said to be of this kind, by the first format that matches it."""
    for own in formats_of(kind):
        if own.matches(opened):
            return own.read(opened, settings)
    names = "; ".join(row.name for own in formats_of(kind) for row in own.manual)
    raise InputError(f"{opened.file}: is in no format of {kind} ({names}). Convert it, or leave it out.")


def is_of_kind(kind: str, opened: OpenFile) -> bool:
    """Whether the content shows the file to be of this kind."""
    own = next((own for own in formats_of(kind) if own.matches(opened)), None)
    return own is not None and (own.holds is None or own.holds(opened))


def recognises(kind: str, file: SourceFile) -> bool:
    """`is_of_kind`, for a file that is not open."""
    with OpenFile(file) as opened:
        return is_of_kind(kind, opened)
