"""Naming gauges whose tide, beside the unfitted model's, suggests a wrong time zone or unit."""

from dataclasses import dataclass, replace

import numpy as np

from velproj.core.flags import GaugeStatus

_LEAST_HOURS = 24
_LEAST_TIDE = 0.02  # m, rms: near a node the model's own errors would look like mistakes
_LAGS = np.arange(-14, 15)
_LEAST_LAG = 2  # h
_LEAST_RATIO = 2.4
_STUCK_RATIO = 0.05


@dataclass(frozen=True)
class Finding:
    """How a gauge's tide compares with the model's: hours late, and times larger."""

    status: GaugeStatus
    lag: int = 0
    ratio: float = 1.0


def _compare_tides(observed: np.ndarray, modelled: np.ndarray) -> Finding:
    """Compare two hourly series. Differences over three hours keep the tide and drop datum and surge."""
    gauge, model = (series[3:] - series[:-3] for series in (observed, modelled))
    padded = np.pad(model, _LAGS.max(), constant_values=np.nan)
    shifted = np.array([padded[_LAGS.max() - lag :][: model.size] for lag in _LAGS])
    both = np.isfinite(shifted * gauge)
    if both.sum(axis=1).min() < _LEAST_HOURS:
        return Finding(GaugeStatus.GOOD)
    gauge, shifted = np.where(both, gauge, 0), np.where(both, shifted, 0)
    gauge_power, model_power = np.square(gauge).sum(axis=1), np.square(shifted).sum(axis=1)
    correlation = (gauge * shifted).sum(axis=1) / np.sqrt(gauge_power * model_power + 1e-30)
    # Lags a tidal period apart fit almost alike, so a longer one must be clearly better.
    near = np.abs(_LAGS) < _LEAST_LAG
    best = np.argmax(correlation - 0.002 * np.abs(_LAGS))
    if 1 - correlation[best] > (1 - correlation[near].max()) / (4 if abs(_LAGS[best]) > 9 else 1):
        best = np.flatnonzero(near)[correlation[near].argmax()]
    if model_power[best] < _LEAST_TIDE**2 * both[best].sum():
        return Finding(GaugeStatus.GOOD)
    lag, ratio = int(_LAGS[best]), float(np.sqrt(gauge_power[best] / model_power[best]))
    if correlation[best] > 0.7 and abs(lag) >= _LEAST_LAG:
        return Finding(GaugeStatus.OUT_OF_PHASE, lag, ratio)
    if ratio < _STUCK_RATIO or (correlation[best] > 0.7 and not 1 / _LEAST_RATIO < ratio < _LEAST_RATIO):
        return Finding(GaugeStatus.WRONG_SIZE, lag, ratio)
    return Finding(GaugeStatus.GOOD, lag, ratio)


def diagnose(observed: np.ndarray, modelled: np.ndarray) -> list[Finding]:
    """A finding for each gauge, from hourly levels (hours, gauges)."""
    findings = [_compare_tides(*pair) for pair in zip(observed.T, modelled.T, strict=True)]
    # Friction damps a tide that comes in feet, so that up the bay it is well under three times too large.
    if findings and np.median([finding.ratio for finding in findings]) < 0.5:
        return [
            replace(finding, status=GaugeStatus.WRONG_SIZE) if finding.ratio < 0.7 else finding
            for finding in findings
        ]
    # A model that is not yet fitted may itself be two hours out. So small a lag counts only in a gauge of the
    # right size, among others that are on time.
    is_on_time = 2 * sum(finding.lag == 0 for finding in findings) >= len(findings)
    return [
        replace(finding, status=GaugeStatus.GOOD)
        if abs(finding.lag) == _LEAST_LAG
        and abs(np.log(finding.ratio + 1e-9)) < np.log(_LEAST_RATIO)
        and not (is_on_time and 0.8 < finding.ratio < 1.25)
        else finding
        for finding in findings
    ]


def _fault(finding: Finding) -> str:
    timing = f"about {abs(finding.lag)} hours {'late' if finding.lag > 0 else 'early'}"
    size = f"about {float(f'{finding.ratio:.1g}'):g} times the model's"
    if finding.status == GaugeStatus.OUT_OF_PHASE:
        if 0.5 < finding.ratio < 2:
            return f"{timing} beside the model's, likely a time-zone mistake. Set its time_zone in [gauges]"
        return (
            "far from the model's in both time and size. The grid may not carry the tide up its river; "
            "otherwise check its position, time_zone and units"
        )
    if finding.ratio < _STUCK_RATIO:
        cause = "so it is likely stuck, or in another unit"
    elif finding.ratio < 1:
        cause = "likely metres read as feet, or a boundary station in feet"
    else:
        cause = f"likely {'feet' if finding.ratio < 10 else 'centimetres or millimetres'} read as metres"
    return f"{size}, {cause}. Set its units in [gauges]"


def explain(findings: dict[str, Finding], boundary: list[str], dropped: set[str]) -> list[str]:
    """A sentence for each suspect gauge. Where most are suspect, the boundary station is named too."""
    messages = []
    for name, finding in findings.items():
        if finding.status == GaugeStatus.GOOD:
            continue
        fault = _fault(finding)
        if name in boundary:
            fault = "far from the model's there, though it drives the mouth. Choose one nearer the mouth"
        messages.append(
            f"Gauge {name}: its tide is {fault}.{' It is left out of the fit.' if name in dropped else ''}"
        )
    others = [finding.status for name, finding in findings.items() if name not in boundary]
    for status, mistake in (
        (GaugeStatus.OUT_OF_PHASE, "time-zone"),
        (GaugeStatus.WRONG_SIZE, "feet-for-metres"),
    ):
        if not boundary or 2 * others.count(status) <= len(others):
            continue
        messages.append(
            f"Most gauges disagree with boundary station {' and '.join(boundary)}, so the {mistake} mistake "
            "may be that station's own."
        )
    return messages
