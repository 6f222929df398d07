"""Planning how the files of an archive join into one record. The plan depends only on the set of scans."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from velproj.core.errors import InputError, VelprojWarning, name_files
from velproj.core.time_axis import Spans, usual_step
from velproj.readers.files import SourceFile
from velproj.readers.radar import time_axis
from velproj.readers.radar.grid import RadarGrid, Scanned, common_grid
from velproj.readers.radar.quality import TOO_FAST
from velproj.readers.radar.scan import RadarScan
from velproj.readers.radar.time_axis import as_date
from velproj.readers.radar.totals import as_seconds
from velproj.settings.radar import RadarSettings


@dataclass(frozen=True, eq=False)
class RadarPlan:
    """The common grid and the regular time axis, whose `first` and `last` are both included."""

    grid: RadarGrid
    first: np.datetime64
    last: np.datetime64
    notes: tuple[str, ...]
    scanned: list[Scanned] = field(repr=False)  # the files in use, earliest first
    spans: Spans = field(repr=False)

    @property
    def step(self) -> np.timedelta64:
        """The step of the time axis."""
        return np.timedelta64(self.grid.step_seconds, "s")

    @property
    def time(self) -> np.ndarray:
        """The whole time axis."""
        return np.arange(self.first, self.last + self.step, self.step)

    def files_for(self, time: np.ndarray) -> list[Scanned]:
        """The files whose span touches these consecutive times."""
        if not len(time):
            return []
        first, last = np.asarray(time)[[0, -1]].astype("datetime64[s]")
        return [
            self.scanned[index]
            for index in self.spans.reaching(first - self.step // 2, last + self.step // 2)
        ]


def plan_mosaic(
    scans: Mapping[SourceFile, RadarScan],
    settings: RadarSettings,
    *,
    start: np.datetime64 | None = None,
    end: np.datetime64 | None = None,
) -> RadarPlan:
    """Plan the record from `start` up to, but not including, `end`. Files outside that period have no say."""
    notes: list[str] = []
    scanned = _without_skipped(scans, notes)
    spans = np.array([[scan.first for _, scan in scanned], [scan.last for _, scan in scanned]], "int64")
    low = -(2**62) if start is None else int(as_seconds(np.asarray(start))[0])
    high = 2**62 if end is None else int(as_seconds(np.asarray(end))[0])
    every = np.concatenate([spans[0], spans[1], *(scan.seconds() for _, scan in scanned if scan.stamps)])
    stamps = np.unique(every[(every >= low - time_axis.MAX_JITTER) & (every < high)])

    def file_of(stamp: int) -> SourceFile:
        spanning = (scanned[index] for index in np.flatnonzero((spans[0] <= stamp) & (spans[1] >= stamp)))
        return next(file for file, scan in spanning if stamp in scan.seconds())

    def refuse_period() -> NoReturn:
        raise InputError(
            f"{_label(scanned)}: the radar maps span {as_date(every.min())} to {as_date(every.max())}, and "
            f"none lies in the period from {start or 'their start'} to {end or 'their end'}. Change the "
            "period."
        )

    if not stamps.size:
        refuse_period()
    step = round(60 * settings.step_minutes) if settings.step_minutes else time_axis.find_step(stamps)
    time_axis.check_span(stamps, step, file_of)
    phase = time_axis.find_phase(stamps, step)
    index, distance = time_axis.nearest_step(stamps, phase, step)
    on_axis = distance <= (step if settings.step_minutes else time_axis.jitter(step))
    times = np.unique(phase + step * index[on_axis])
    times = times[(times >= low) & (times < high)]
    if not times.size:
        refuse_period()
    if not on_axis.all():
        stray = int(stamps[~on_axis][0])
        _warn(
            notes,
            f"{np.count_nonzero(~on_axis)} radar maps lie between the {step / 60:g}-minute steps and are "
            f"left out, such as {as_date(stray)} in {file_of(stray)}. Set [radar] step_minutes to use them.",
        )
    if distance[on_axis].any():
        notes.append(f"time: stamps are moved by up to {distance[on_axis].max()} s onto the axis")
    usual = usual_step(times)
    if not settings.step_minutes and times.size > 4 and step < 3600 and usual > step:
        _warn(
            notes,
            f"{_label(scanned)}: most radar maps are {usual / 60:g} minutes apart, but their "
            f"stamps shift, so the axis has a step of {step / 60:g} minutes and many empty times. "
            "Set [radar] step_minutes to move each map to the nearest step.",
        )
    reach = step // 2
    used = Spans(*spans).reaching(as_date(times[0] - reach), as_date(times[-1] + reach))
    scanned, spans = [scanned[number] for number in used], spans[:, used]
    _check_vectors(scanned, settings, notes)
    grid = common_grid(scanned, settings, step)
    return RadarPlan(grid, as_date(times[0]), as_date(times[-1]), tuple(notes), scanned, Spans(*spans))


def count_dropped(scanned: list[Scanned]) -> Counter[str]:
    """How many vectors quality control dropped in these files, by reason."""
    dropped: Counter[str] = Counter()
    for _, scan in scanned:
        for reason, count in scan.dropped:
            dropped[reason] += count
    return dropped


def _label(scanned: list[Scanned]) -> str:
    return name_files([file for file, _ in scanned])


def _warn(notes: list[str], message: str) -> None:
    notes.append(message)
    warnings.warn(message, VelprojWarning, stacklevel=3)


def _without_skipped(scans: Mapping[SourceFile, RadarScan], notes: list[str]) -> list[Scanned]:
    if not scans:
        raise InputError("There is no radar file that can be read. Check [radar] url.")
    ordered = sorted(scans.items(), key=lambda item: (item[1].first or 0, item[0].url))
    kept = [item for item in ordered if not item[1].skipped]
    if not kept:  # a user who gives nothing but means wants them
        kept = [item for item in ordered if item[1].first is not None]
        if not kept:
            raise InputError(f"{_label(ordered)}: the file is {ordered[0][1].skipped}. Give other files.")
        _warn(
            notes, f"{_label(kept)}: each map is {kept[0][1].skipped}, so tides and weather are averaged out."
        )
        return kept
    skipped = [item for item in ordered if item[1].skipped]
    for reason in dict.fromkeys(scan.skipped for _, scan in skipped):
        _warn(
            notes,
            f"{_label([item for item in skipped if item[1].skipped == reason])}: passed over as {reason}.",
        )
    return kept


def _check_vectors(scanned: list[Scanned], settings: RadarSettings, notes: list[str]) -> None:
    vectors, dropped = sum(scan.vectors for _, scan in scanned), count_dropped(scanned)
    if dropped[TOO_FAST] > vectors:
        message = (
            f"{_label(scanned)}: most vectors are faster than {settings.max_speed:g} m/s and are dropped. "
            "If the files misstate their units, set [radar] units."
        )
        if not vectors:
            raise InputError(message)
        _warn(notes, message)
    if vectors:
        missed = [item for item in scanned if item[1].extent and not item[1].points]
        if missed:
            raise InputError(
                f"The grids differ: that of {missed[0][0]} covers {missed[0][1].extent} and misses the box, "
                f"unlike that of {next(file for file, scan in scanned if scan.vectors)}. Narrow the pattern."
            )
        return
    place = f" in the box {list(settings.bbox)}" if settings.bbox else ""
    if dropped:
        reasons = "; ".join(f"{count} {reason}" for reason, count in dropped.items())
        raise InputError(
            f"{_label(scanned)}: every vector{place} is flagged bad or fails quality control: {reasons}. "
            "Give other files, or loosen that setting of [radar]."
        )
    extent = next((scan.extent for _, scan in scanned if scan.extent), None)
    if settings.bbox and extent:
        raise InputError(
            f"{_label(scanned)}: there is no vector{place}. The grid covers {extent}. Change [radar] bbox."
        )
    if settings.bbox and any(scan.grid or scan.points for _, scan in scanned):
        raise InputError(
            f"{_label(scanned)}: the grid reaches the box, but every map is empty{place}. "
            "The radars were off, or do not see that water. Give files of other times or radars."
        )
    raise InputError(f"{_label(scanned)}: is empty: it holds no vector. Give other files.")
