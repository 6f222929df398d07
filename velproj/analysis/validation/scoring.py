"""How well estimated currents agree with observed ones, by level and over all levels."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.core.variables import describe
from velproj.core.variables.validation import VARIABLES


def score_currents(observed: xr.DataArray, estimates: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """Score each estimate of u + i v on (time, level), using only the samples that all of them have."""
    estimated = xr.concat(list(estimates.values()), "estimator").assign_coords(estimator=list(estimates))
    common = observed.notnull() & estimated.notnull().all("estimator")
    if not common.any():
        raise InputError(
            "No sample is left to compare. The profiles, the surface current and the wind must overlap for "
            "longer than the margins that are left out at the two ends."
        )
    observed, estimated = observed.where(common), estimated.where(common)
    series = {"u_observed": observed.real, "v_observed": observed.imag}
    series |= {"u_estimated": estimated.real, "v_estimated": estimated.imag}
    by_level = _scores(observed, estimated, list(observed.dims[:1]))
    overall = _scores(observed, estimated, list(observed.dims))
    variables = by_level | {f"overall_{name}": score for name, score in overall.items()}
    variables |= {name: component.where(common) for name, component in series.items()}
    return describe(xr.Dataset(variables).transpose("estimator", *observed.dims), VARIABLES)


def _scores(observed: xr.DataArray, estimated: xr.DataArray, dims: list) -> dict[str, xr.DataArray]:
    count = observed.count(dims)

    def mean(values: xr.DataArray) -> xr.DataArray:
        return values.sum(dims) / count.where(count > 0)

    def angle(values: xr.DataArray) -> xr.DataArray:
        return values.copy(data=np.angle(values.values, deg=True))

    speed, product = abs(observed), estimated * observed.conj()
    energy = mean(speed**2)
    with np.errstate(invalid="ignore", divide="ignore"):
        # The mean current is kept in, because it is part of what is estimated.
        correlation = mean(product) / (energy * mean(abs(estimated) ** 2)) ** 0.5
        return {
            "rms_error": mean(abs(estimated - observed) ** 2) ** 0.5,
            "speed_bias": mean(abs(estimated) - speed),
            "speed_rms_error": mean((abs(estimated) - speed) ** 2) ** 0.5,
            # Weighted, because the direction of slack water means little.
            "direction_rms_error": (mean((speed * angle(product)) ** 2) / energy) ** 0.5,
            "correlation": abs(correlation),
            "veering": angle(correlation),
            "count": count.astype(np.int32),
        }
