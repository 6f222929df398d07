"""Naming gauges whose tide, beside the unfitted model's, suggests a wrong time zone or unit."""

from dataclasses import dataclass

import numpy as np

from velproj.store.variables.drag import GaugeStatus

_LEAST_HOURS = 24
_LEAST_TIDE = 0.02  # m, rms: near a node the model's own errors would look like mistakes
_LAGS = np.arange(-14, 15)
_LEAST_LAG = 3  # h; a model that is not yet fitted may be two hours out at the head of a river
_LEAST_RATIO = 2.4


@dataclass(frozen=True)
class Finding:
    """How a gauge's tide compares with the model's: hours late, and times larger."""

    status: GaugeStatus
    lag: int = 0
    ratio: float = 1.0


def compare_tides(observed: np.ndarray, modelled: np.ndarray) -> Finding:
    """Compare two hourly series with gaps. Differences over three hours keep the tide and drop datum and surge."""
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
    if ratio < 0.05 or (correlation[best] > 0.7 and not 1 / _LEAST_RATIO < ratio < _LEAST_RATIO):
        return Finding(GaugeStatus.WRONG_SIZE, lag, ratio)
    return Finding(GaugeStatus.GOOD, lag, ratio)


def explain(findings: dict[str, Finding], boundary: list[str], dropped: set[str]) -> list[str]:
    """A sentence for each suspect gauge. Where all but the boundary station are suspect, it is named too."""
    messages = []
    for name, finding in findings.items():
        if finding.status == GaugeStatus.OUT_OF_PHASE:
            fault = (
                f"its tide is about {abs(finding.lag)} hours {'late' if finding.lag > 0 else 'early'} beside the "
                "model's, likely a time-zone mistake. Set time_zone for its files in [gauges]"
            )
        elif finding.status == GaugeStatus.WRONG_SIZE:
            if finding.ratio < 0.05:
                cause = "so it is likely stuck, or in another unit"
            elif finding.ratio < 1:
                cause = "likely metres read as feet, or a boundary station in feet"
            else:
                cause = (
                    f"likely {'feet' if finding.ratio < 10 else 'centimetres or millimetres'} read as metres"
                )
            fault = f"its tide is about {float(f'{finding.ratio:.1g}'):g} times the model's, {cause}. Set units for its files in [gauges]"
        else:
            continue
        messages.append(f"Gauge {name}: {fault}.{' It is left out of the fit.' if name in dropped else ''}")
    others = {finding.status for name, finding in findings.items() if name not in boundary}
    if boundary and others in ({GaugeStatus.OUT_OF_PHASE}, {GaugeStatus.WRONG_SIZE}):
        mistake = "time-zone" if others == {GaugeStatus.OUT_OF_PHASE} else "feet-for-metres"
        messages.append(
            f"Every gauge disagrees with boundary station {' and '.join(boundary)}, so the {mistake} mistake "
            "may be that station's own."
        )
    return messages
