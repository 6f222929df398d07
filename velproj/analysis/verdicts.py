"""From the evidence of a twin and of null tests to figures and plain sentences. It serves every job."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy import special

from velproj.analysis.tides.prediction import spring_neap_phase
from velproj.core.flags import NullVerdict
from velproj.core.variables.check import SERIES

REAL = "real inputs"
_CYCLES = {"spring_neap": "the spring-neap cycle", "wind": "the strength of the wind", "season": "the season"}
_LEAST_DAYS, _LEAST_PAIRS = 8, 3  # for a cycle, and for a null
_SLIGHT_CYCLE, _SLIGHT_MISFIT = 1.1, 1.02
_ERRORS = "too high", "too low", "right to 1%"
_SEASON, _YEAR = 91, 365.25  # days


@dataclass(frozen=True)
class TwinSeries:
    """A positive result on each sampled day: as found, as found in the twin, and the twin's truth."""

    words: str
    units: str
    real: np.ndarray
    twin: np.ndarray
    truth: np.ndarray


@dataclass(frozen=True)
class Trial:
    """The method, run on the real inputs or on wrong ones."""

    #: Positive, and smaller where the method does better. Each case has it for the same days or windows.
    misfit: np.ndarray
    #: The mean of the first result.
    value: float


@dataclass(frozen=True)
class Evidence:
    """What a job's check has found, before it is judged."""

    #: Completes "In a twin with ...".
    twin_words: str
    day: np.ndarray
    #: By name. The first is the headline, whose truth is steady.
    series: Mapping[str, TwinSeries]
    #: Such as "the misfit at the gauges".
    misfit_words: str
    #: `REAL` first, and then each null by words that complete "With ...", such as "the wind reversed".
    trials: Mapping[str, Trial]
    #: Any measure of each day's wind; None if there is no wind.
    wind: np.ndarray | None = None
    #: Further sentences.
    remarks: Sequence[str] = field(default_factory=list)


def sample_days(worth: np.ndarray, length: int) -> list[slice]:
    """The stretch of so many days that is worth most; in a record of a year or more, one in each season."""
    if worth.size <= length:
        return [slice(0, worth.size)]
    sums = np.convolve(worth, np.ones(length), "valid")
    steps = _SEASON * np.arange(4 if worth.size >= 3 * _SEASON + length and length <= _SEASON else 1)
    # The root favours a year that has something in every season.
    start = np.sqrt([sums[step : sums.size - steps[-1] + step] for step in steps]).sum(axis=0).argmax()
    return [slice(int(first), int(first) + length) for first in start + steps if sums[first] > 0]


def judge(evidence: Evidence) -> xr.Dataset:
    """The variables of a group under /check."""
    ds = xr.Dataset(
        coords={
            "day": evidence.day.astype("datetime64[ns]"),
            **{
                dim: np.array(list(names), object)
                for dim, names in (
                    ("quantity", evidence.series),
                    ("cycle", _CYCLES),
                    ("case", evidence.trials),
                )
            },
        },
        attrs={"misfit": evidence.misfit_words},
    )
    for name, own in evidence.series.items():
        for (suffix, meaning), values in zip(SERIES.items(), (own.real, own.twin, own.truth), strict=True):
            ds[name + suffix] = "day", values, {"units": own.units, "long_name": f"{own.words}, {meaning}"}

    every, drivers = evidence.series.values(), _drivers(evidence)
    ds["twin_bias"] = "quantity", [_bias(own) for own in every]
    with np.errstate(all="ignore"):
        logs = {"result": [np.log(own.real) for own in every]}
        logs["twin"] = [np.log(own.twin / own.truth) for own in every]
    cycles = {key: np.array([[_cycle(own, by) for by in drivers] for own in logs[key]]) for key in logs}
    for key in logs:
        ds[f"{key}_range"] = "quantity", [_range(own) for own in logs[key]]
        ds[f"{key}_cycle"] = ("quantity", "cycle"), np.exp(cycles[key][..., 0])

    real, *nulls = evidence.trials.values()
    ratios, verdicts = zip(
        (1.0, NullVerdict.REAL_INPUTS), *(_compare(own, real) for own in nulls), strict=True
    )
    ds["misfit_ratio"], ds["verdict"] = ("case", np.array(ratios)), ("case", np.array(verdicts, np.int8))
    ds["result_ratio"] = "case", np.array([own.value for own in (real, *nulls)]) / (real.value or np.nan)
    sentences = [
        *_of_twin(evidence, ds, cycles["result"][0, :, 1]),
        *_of_nulls(evidence, ds),
        *evidence.remarks,
    ]
    return ds.assign(finding=("sentence", np.array(sentences, object)))


def _bias(own: TwinSeries) -> float:
    both = np.isfinite(own.twin) & (own.truth > 0)
    return own.twin[both].sum() / own.truth[both].sum() - 1 if both.any() else np.nan


def _range(logs: np.ndarray) -> float:
    return np.exp(np.ptp(logs[np.isfinite(logs)])) if np.isfinite(logs).sum() > 1 else np.nan


def _drivers(evidence: Evidence) -> list[np.ndarray]:
    """Each cycle's columns on the days. They swing by 1 from its trough to its crest."""
    noon = evidence.day.astype("datetime64[s]") + np.timedelta64(12, "h")
    fortnight = np.deg2rad(spring_neap_phase(noon).values)
    year = 2 * np.pi * evidence.day.astype("datetime64[D]").astype(float) / _YEAR
    wind = np.full(noon.size, np.nan) if evidence.wind is None else evidence.wind
    swing = np.ptp(np.nanpercentile(wind, [10, 90])) if np.isfinite(wind).any() else 0
    circles = [np.column_stack([np.cos(angle), np.sin(angle)]) / 2 for angle in (fortnight, year)]
    return [circles[0], wind[:, None] / (swing or np.nan), circles[1]]


def _cycle(logs: np.ndarray, columns: np.ndarray) -> tuple[float, float]:
    """The swing of a logarithm over a cycle, and its standard error; NaN if the days do not cover it."""
    known = np.isfinite(logs) & np.isfinite(columns).all(axis=1)
    if known.sum() < _LEAST_DAYS:
        return np.nan, np.nan
    design, values = columns[known] - columns[known].mean(axis=0), logs[known] - logs[known].mean()
    # Over a whole cycle, each column has a variance of about 1/8.
    if (least := np.linalg.eigvalsh(design.T @ design / known.sum())[0]) < 0.05:
        return np.nan, np.nan
    swing = np.linalg.lstsq(design, values)[0]
    return float(np.linalg.norm(swing)), _error_of_mean(values - design @ swing) / np.sqrt(least)


def _error_of_mean(anomalies: np.ndarray) -> float:
    """Allowing for the likeness of each value to the next."""
    squares = np.square(anomalies).sum() + 1e-30
    persistence = np.clip(anomalies[1:] @ anomalies[:-1] / squares, 0, 0.8)
    return float(
        np.sqrt(squares / anomalies.size / (anomalies.size - 1) * (1 + persistence) / (1 - persistence))
    )


def _compare(null: Trial, real: Trial) -> tuple[float, NullVerdict]:
    """A null is worse if its misfit is larger by more than chance allows once in twenty."""
    with np.errstate(all="ignore"):
        logs = np.log(null.misfit / real.misfit)
    logs = logs[np.isfinite(logs)]
    ratio = float(np.exp(logs.mean())) if logs.size else np.nan
    if ratio < _SLIGHT_MISFIT:
        return ratio, NullVerdict.NO_WORSE
    if logs.size < _LEAST_PAIRS:
        return ratio, NullVerdict.UNDECIDED
    is_clear = logs.mean() > special.stdtrit(logs.size - 1, 0.95) * _error_of_mean(logs - logs.mean())
    return ratio, NullVerdict.WORSE if is_clear else NullVerdict.UNDECIDED


def _change(ratio: float, more: str, less: str, same: str = "about the same") -> str:
    """Such as "4% too high", or "2.5 times too low"."""
    if abs(ratio - 1) < 0.005:
        return same
    word = more if ratio >= 1 else less
    if 0.5 < ratio < 2 or ratio <= 0:
        return f"{abs(ratio - 1):.0%} {word}"
    return f"{max(ratio, 1 / ratio):.1f} times {word}"


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _of_twin(evidence: Evidence, ds: xr.Dataset, errors: np.ndarray) -> Iterator[str]:
    biases = [
        f"the mean {own.words} {'is ' * (not index)}{_change(1 + bias, *_ERRORS)}"
        for index, (own, bias) in enumerate(
            zip(evidence.series.values(), ds["twin_bias"].values, strict=True)
        )
        if np.isfinite(bias)
    ]
    if not biases:
        yield f"A twin with {evidence.twin_words} gives no result, so the method's bias here is not known."
        return
    yield f"In a twin with {evidence.twin_words}, {_listed(biases)}."
    words, first = next(iter(evidence.series.values())).words, ds.isel(quantity=0)
    if np.isfinite(first["result_range"] * first["twin_range"]):
        yield (
            f"Your largest daily {words} is {first['result_range']:.2f} times the smallest. In the twin, "
            f"where it never changes, the method makes that {first['twin_range']:.2f}."
        )
    slight = []
    for cycle, found, invented, error in zip(
        _CYCLES.values(), first["result_cycle"].values, first["twin_cycle"].values, errors, strict=True
    ):
        if not np.isfinite(found * invented):
            continue
        if max(found, invented) < _SLIGHT_CYCLE:
            slight.append(cycle)
            continue
        verdict = "That is more than the method invents, though a fault that the twin lacks could cause it."
        if np.log(found) < 2 * np.log(invented):
            verdict = "So the method invents much or all of it: it is no evidence of a cycle in the sea."
        elif np.log(found / invented) < 2 * error:
            verdict = "The difference is within the scatter of the days."
        sizes = f"by a factor of {found:.2f}, and in the twin by {invented:.2f}"
        yield f"It varies with {cycle} {sizes}. {verdict}"
    if slight:
        yield f"Neither it nor the twin's varies by {_SLIGHT_CYCLE - 1:.0%} with {' or '.join(slight)}."
    if np.isnan(first["twin_cycle"] * first["result_cycle"]).all():
        yield "There are too few days to look for cycles."


def _of_nulls(evidence: Evidence, ds: xr.Dataset) -> Iterator[str]:
    words = next(iter(evidence.series.values())).words
    endings = {
        NullVerdict.WORSE: "The real inputs do better, as they should.",
        NullVerdict.NO_WORSE: "This null does no worse than the real inputs: the fit is no proof of them.",
        NullVerdict.UNDECIDED: "The sample is too short or too scattered to show that this null does worse.",
    }
    for case in list(evidence.trials)[1:]:
        own = ds.sel(case=case)
        if np.isnan(own["misfit_ratio"]):
            yield f"With {case} there is no result to compare."
            continue
        effects = [f"{evidence.misfit_words} is {_change(float(own['misfit_ratio']), 'larger', 'smaller')}"]
        if np.isfinite(own["result_ratio"]):
            effects.append(f"the {words} {_change(float(own['result_ratio']), 'higher', 'lower')}")
        yield f"With {case}, {_listed(effects)}. {endings[NullVerdict(int(own['verdict']))]}"
