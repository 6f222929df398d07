"""Which constituents a record can tell apart, by the Rayleigh criterion |f1 - f2| T >= R cycles."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from velproj.core.errors import ConfigError, suggestion
from velproj.kernels.tides import astronomy

PRINCIPAL = (
    *("Q1", "O1", "P1", "K1"),
    *("MU2", "N2", "NU2", "M2", "L2", "S2", "K2"),
    *("MK3", "MN4", "M4", "MS4", "M6"),
)
# The principal ones by their usual size. Of two that the sampling confuses, the larger is what is seen.
_BY_SIZE = (
    "M2",
    "K1",
    "S2",
    "O1",
    "N2",
    "P1",
    "K2",
    "Q1",
    "M4",
    "NU2",
    "MU2",
    "L2",
    "MS4",
    "MN4",
    "M6",
    "MK3",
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


def by_size(names: Iterable[str]) -> list[str]:
    """The order in which constituents keep their place when the samples are too few for them all."""
    return sorted(by_priority(names), key=lambda name: (*_BY_SIZE, name).index(name))


def regular_step(seconds: np.ndarray, step: float) -> float:
    """`step` if most of the times are whole steps apart, else 0: irregular times alias nothing exactly."""
    turns = (seconds - seconds[0]) / (step or 1)
    return step if abs(np.exp(2j * np.pi * turns).mean()) > 0.5 else 0.0


def aliases(names: Iterable[str], step: float, span: float, rayleigh: float) -> dict[str, str]:
    """For each name, the larger and quicker principal constituent that looks like it at this step, if any."""
    quick = [name for name in _BY_SIZE if not below_nyquist([name], step)]
    cycles = astronomy.frequencies(quick) * step / (2 * np.pi)  # in one step
    seen, found = np.abs(cycles - np.round(cycles)), {}
    for name in names if quick else ():
        own = astronomy.frequencies([name])[0] * step / (2 * np.pi)
        is_near = np.abs(seen - abs(own - round(own))) * span / step < rayleigh
        rivals = [rival for rival, near in zip(quick, is_near, strict=True) if near and rival != name]
        if rivals and by_size([name, rivals[0]])[0] != name:
            found[name] = rivals[0]
    return found


def alias_warning(names: list[str], step: float, span: float, rayleigh: float) -> str | None:
    """What to say of named constituents that the alias of an unnamed one would pass for."""
    found = aliases(names, step, span, rayleigh)
    pairs = ", ".join(f"{rival} look like {name}" for name, rival in found.items() if rival not in names)
    return (
        f"Steps of {duration(step)} make {pairs}, so the fit may show the one as the other."
        if pairs
        else None
    )


@dataclass(frozen=True)
class Choice:
    """What a record can fit."""

    names: list[str]
    #: Principal ones that are too quick for the steps. Fitting them too keeps their aliases out of the rest.
    aliased: list[str]
    #: A phrase for each that is left out and worth a word.
    unresolved: list[str]


def choose(candidates: list[str], span: float, step: float, samples: int, rayleigh: float) -> Choice:
    """The candidates that Foreman's tree admits, that no alias hides, and that the samples are enough for.

    `step` is 0 for irregular times.
    """
    admitted, clashes = by_decision_tree(candidates, span, rayleigh)
    unresolved = [str(clash) for clash in clashes if clash.name in PRINCIPAL]
    slow = below_nyquist(admitted, step)
    aliased = by_size(name for name in admitted if name in PRINCIPAL and name not in slow)
    periods = 2 * np.pi / astronomy.frequencies(aliased)
    unresolved += [
        f"{name} from its alias (needs steps under {duration(period / 2)})"
        for name, period in zip(aliased, periods, strict=True)
    ]
    hidden = aliases(slow, step, span, rayleigh)
    unresolved += [f"{name} from the alias of {rival}" for name, rival in hidden.items()]
    ranked = by_size([*(name for name in slow if name not in hidden), *aliased])
    fitted = ranked[: max(most_constituents(samples), 1)]
    unresolved += [
        f"{name} from the noise (needs {4 * place + 6} samples)"
        for place, name in enumerate(ranked)
        if name not in fitted and name not in aliased
    ]
    return Choice(
        [name for name in slow if name in fitted], [name for name in aliased if name in fitted], unresolved
    )


def most_constituents(samples: Any) -> Any:
    """How many constituents so many samples can fit beside a mean, at two samples for each unknown."""
    return (samples // 2 - 1) // 2


def below_nyquist(names: list[str], step: float) -> list[str]:
    """Those whose period is longer than two steps of `step` seconds."""
    return [name for name in names if astronomy.frequencies([name])[0] * step < np.pi * (1 - 1e-6)]
