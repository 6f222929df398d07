"""Maps of temperature and of salinity in pairs, and which pairs decide a day."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from velproj.core.errors import AmbiguousInput
from velproj.kernels.daily import HELD, MAX_GAP, mid_months
from velproj.readers.cf.cycles import KINDS, MapTime
from velproj.readers.files import SourceFile
from velproj.readers.stratification.fields import ROLES
from velproj.readers.stratification.sources import FieldMaps, ProfileSource

_DAY = 86_400  # s


class FileMap(NamedTuple):
    """One map of one file."""

    file: SourceFile
    time: MapTime


MapPair = tuple[FileMap, FileMap]  # temperature and salinity


@dataclass(frozen=True)
class MapSeries:
    """The pairs of one kind on one grid. `slots` are days since 1970, months or 0, and rise."""

    kind: str
    grid: str
    slots: np.ndarray
    pairs: dict[int, list[MapPair]]

    def around(self, day: np.datetime64) -> list[tuple[np.datetime64, MapPair]]:
        """The pairs of a day itself, or else of the days on each side that serve it, with those days."""
        if self.kind == "steady":
            return [(day, pair) for pair in self.pairs[0]]
        slots, dates = self.slots, self.slots.astype("datetime64[D]")
        if self.kind != "dated":
            positions, dates = mid_months(slots, np.array([day]))
            slots = slots[positions]
        sides = {int(np.searchsorted(dates, day, "right")) - 1, int(np.searchsorted(dates, day))}
        near = sorted(at for at in sides if 0 <= at < dates.size)
        if len(near) < 2 or dates[near[1]] - dates[near[0]] > MAX_GAP:
            near = [at for at in near if abs(dates[at] - day) <= HELD]
        return [(dates[at], pair) for at in near for pair in self.pairs[slots[at]]]


def pair_maps(sources: Iterable[ProfileSource]) -> tuple[list[MapSeries], dict[str, list[SourceFile]]]:
    """The series, the best kind first; and by role, the files with maps that lack their other half.

    Of two dated maps of one time and grid, that of the last path is taken, which is the newer forecast.
    """
    found: dict[tuple[str, str, int, int], dict[str, FileMap]] = defaultdict(dict)
    for source in sorted(sources, key=lambda source: source.file.url):
        for maps in source.maps:
            for time in maps.times:
                halves = found[time.kind, maps.grid, time.moment, time.repeat]
                if maps.role in halves and time.kind != "dated":
                    when = "at all times" if time.kind == "steady" else f"in month {time.moment}"
                    raise AmbiguousInput(
                        f"{halves[maps.role].file} and {source} both give the {maps.role} {when}. Leave one "
                        'out; or if their dates differ, give them times and set `time_axis = "dated"`.'
                    )
                halves[maps.role] = FileMap(source.file, time)
    groups: dict[tuple[str, str], dict[int, list[MapPair]]] = defaultdict(lambda: defaultdict(list))
    lone: dict[str, dict[SourceFile, None]] = defaultdict(dict)
    for (kind, grid, moment, _), halves in sorted(found.items()):
        if len(halves) == len(ROLES):
            slot = moment // _DAY if kind == "dated" else moment
            groups[kind, grid][slot].append((halves["temperature"], halves["salinity"]))
        else:
            ((role, half),) = halves.items()
            lone[role][half.file] = None
    series = [MapSeries(*key, np.array(list(pairs)), dict(pairs)) for key, pairs in groups.items()]
    series.sort(key=lambda item: KINDS.index(item.kind))
    return series, {role: list(files) for role, files in lone.items()}


def sources_of(pairs: Sequence[tuple[str, MapPair]]) -> list[ProfileSource]:
    """The files of some pairs, each given with its grid, and in each file only those maps."""
    times: dict[SourceFile, dict[tuple[str, str], set[MapTime]]] = defaultdict(lambda: defaultdict(set))
    for grid, pair in pairs:
        for role, half in zip(ROLES, pair, strict=True):
            times[half.file][role, grid].add(half.time)
    return [
        ProfileSource(file, tuple(FieldMaps(*key, tuple(sorted(own))) for key, own in sorted(fields.items())))
        for file, fields in times.items()
    ]
