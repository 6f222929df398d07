"""Which constituents a record can tell apart, by the Rayleigh criterion |f1 - f2| T >= R cycles."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from velproj.core.errors import ConfigError, suggestion
from velproj.kernels.tides import astronomy

PRINCIPAL = (
    *("Q1", "O1", "P1", "K1"),
    *("MU2", "N2", "NU2", "M2", "L2", "S2", "K2"),
    *("MK3", "MN4", "M4", "MS4", "M6"),
)
_NEAREST_TO_NOAA = {"M1": "NO1", "2MK3": "MO3"}


@dataclass(frozen=True)
class Clash:
    """A constituent left out, what it is confused with (None: the mean), and the record it needs (s)."""

    name: str
    rival: str | None
    needed: float

    def __str__(self) -> str:
        return f"{self.name} from {self.rival or 'the mean'} (needs {duration(self.needed)})"


def duration(seconds: float) -> str:
    """A length of record in words."""
    return f"{seconds / 3600:.1f} hours" if seconds < 3 * astronomy.DAY else f"{seconds / 86400:.1f} days"


def checked_names(names: Iterable[str]) -> list[str]:
    """The standard names, each once, or an error for one that is not known."""
    checked = list(dict.fromkeys(astronomy.standard_name(str(name)) for name in names))
    if not checked:
        raise ConfigError("constituents is empty. Name at least one, or leave it out.")
    known = astronomy.known_names()
    for name in checked:
        if name in _NEAREST_TO_NOAA:
            raise ConfigError(
                f"The analysis has no {name}: its name for that line is {_NEAREST_TO_NOAA[name]}."
            )
        if name not in known:
            raise ConfigError(f"The tidal constituent {name!r} is not known. {suggestion(name, known)}")
    return checked


def standard_names() -> list[str]:
    """The 68 constituents of Foreman's decision tree, by rising frequency."""
    names = astronomy.known_names()
    return [
        name for name, needed in zip(names, astronomy.record_needed(names), strict=True) if needed < np.inf
    ]


def by_priority(names: Iterable[str]) -> list[str]:
    """The order in which constituents keep their place when two cannot be told apart."""
    return sorted(names, key=lambda name: (astronomy.record_needed([name])[0], name))


def by_decision_tree(names: Iterable[str], span: float, rayleigh: float) -> tuple[list[str], list[Clash]]:
    """Those that Foreman's tree admits for a record of `span` seconds, and the rest."""
    kept, clashes = [], []
    for name in names:
        needed = rayleigh * float(astronomy.record_needed([name])[0])
        if span >= needed:
            kept.append(name)
        else:
            clashes.append(Clash(name, astronomy.rival(name), needed))
    return kept, clashes


def by_separation(names: Iterable[str], span: float, rayleigh: float) -> tuple[list[str], list[Clash]]:
    """Those that lie far enough from the mean and from each other, in the given order, and the rest."""
    names = list(names)
    kept: list[str] = []
    clashes = []
    for name in by_priority(names):
        gaps = np.abs(np.append(astronomy.frequencies(kept), 0) - astronomy.frequencies([name]))
        needed = rayleigh * 2 * np.pi / max(gaps.min(), 1e-20)
        if span >= needed:
            kept.append(name)
        else:
            clashes.append(Clash(name, [*kept, None][gaps.argmin()], needed))
    return [name for name in names if name in kept], clashes


def below_nyquist(names: list[str], step: float) -> list[str]:
    """Those whose period is longer than two steps of `step` seconds."""
    return [name for name in names if astronomy.frequencies([name])[0] * step < np.pi * (1 - 1e-6)]
