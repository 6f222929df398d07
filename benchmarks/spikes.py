"""The spike test on real gauges: as they are, with synthetic spikes, and with synthetic surges and bores.

Its constants were chosen on the first group of gauges, and the second is only scored. They are read from
../shared/data, and the benchmark is passed over where they are absent.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import report
from velproj import VelprojWarning, open_gauges
from velproj.kernels.spikes import find_spikes

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
THRESHOLD = 0.25
SPACING = 150  # samples between the synthetic events

Record = tuple[np.ndarray, np.ndarray]


def _oresund(*names: str) -> list[tuple[str, dict[str, str]]]:
    return [(f"oresund/levels/{name}_wl.csv", {"units": "m"}) for name in names]


GROUPS = {
    "chosen on": [
        *_oresund("Helsingborg", "MalmoHamn", "Skanor", "Vedbaek"),
        ("gauges/january-2020/8638901.csv", {}),
    ],
    "held out": [
        *_oresund("Barseback", "Flinten7", "Klagshamn", "Kobenhavn"),
        ("gauges/january-2020/8635750.csv", {}),
        ("gauges/money-point/moneypoint_201?.csv", {}),
        ("gauges/solomons-2017/*", {"units": "m", "time_zone": "America/New_York"}),
    ],
}


def records(group: str) -> Iterator[Record]:
    for pattern, options in GROUPS[group]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VelprojWarning)
            level = open_gauges(DATA / pattern, despike=False, **options).water_level[:, 0].dropna("time")
        yield level.time.values.astype("datetime64[s]").astype("int64"), level.values


def _places(record: Record, random: np.random.Generator) -> np.ndarray:
    places = np.arange(SPACING, len(record[0]) - SPACING, SPACING)
    return places + random.integers(0, 20, places.size)


def spikes_found(gauges: list[Record], size: float, length: int) -> tuple[float, int]:
    """The share of the added samples that are removed, and how many sound ones go with them."""
    random, found, others = np.random.default_rng(0), [], 0
    for seconds, level in gauges:
        bad = _places((seconds, level), random)[:, None] + np.arange(length)
        spoilt = level.copy()
        spoilt[bad] += size * random.choice([-1, 1], (len(bad), 1))
        removed = find_spikes(seconds, spoilt, THRESHOLD)
        found.append(removed[bad].ravel())
        removed[bad] = False
        others += int((removed & ~find_spikes(seconds, level, THRESHOLD)).sum())
    return float(np.concatenate(found).mean()), others


def _event(hours: np.ndarray, shape: str, random: np.random.Generator) -> np.ndarray:
    slow, fast = random.uniform(1.5, 5), random.uniform(0.1, 0.7)
    if shape == "surges":
        return np.exp(-0.5 * (hours / random.uniform(0.75, 4)) ** 2)
    if shape == "surges that fall at once":
        return np.exp(-0.5 * (hours / np.where(hours < 0, slow, fast)) ** 2)
    if shape == "bores":
        return np.where(hours < 0, np.exp(-np.abs(hours) / fast), np.exp(-np.abs(hours) / (2 * slow)))
    return np.sin(2 * np.pi * hours / (2 * slow)) * np.exp(-((hours / 8) ** 2)) / 2


def events_cut(gauges: list[Record], shape: str) -> tuple[int, int]:
    """Of the added events, 0.5 to 3 m high, how many lose a sample; and how many there are."""
    random, cut, count = np.random.default_rng(1), 0, 0
    for seconds, level in gauges:
        near = _places((seconds, level), random)[::3, None] + np.arange(-SPACING, SPACING - 20)
        stormy = level.copy()
        for rows in near:
            hours = (seconds[rows] - seconds[rows[SPACING]]) / 3600 + random.uniform(-0.5, 0.5)
            stormy[rows] += random.uniform(0.5, 3) * _event(hours, shape, random)
        removed = find_spikes(seconds, stormy, THRESHOLD) & ~find_spikes(seconds, level, THRESHOLD)
        cut, count = cut + int(removed[near].any(axis=1).sum()), count + len(near)
    return cut, count


def score(group: str) -> None:
    gauges = list(records(group))
    removed = sum(find_spikes(*record, THRESHOLD).sum() for record in gauges)
    report(f"{group}: removed of {sum(len(level) for _, level in gauges):,} real levels", removed, at_most=5)
    for size, length, least in ((0.5, 1, 0.8), (1, 1, 0.95), (1, 3, 0.95), (5, 6, 0.95)):
        share, others = spikes_found(gauges, size, length)
        report(f"{group}: share found of {length} in a row, {size:g} m off", share, at_least=least)
        report(f"{group}: sound levels removed with them", others, at_most=5)
    for shape in ("surges", "surges that fall at once", "bores", "seiches"):
        cut, count = events_cut(gauges, shape)
        report(f"{group}: share of {count} {shape} that lose a level", cut / count, at_most=0.01)


if __name__ == "__main__":
    for name in GROUPS if DATA.exists() else ():
        score(name)
