"""Scoring the fitted sea surface against a pair of gauges (Marmorino et al. 2004, Fig. 2d)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.entry import takes_datasets
from velproj.analysis.grid import grid_dims, grid_positions
from velproj.analysis.projection import lowpass_filter
from velproj.analysis.sea_level import level_difference, nearest_cell
from velproj.analysis.validation.mooring import on_regular_axis, on_times
from velproj.core.constants import M2_FREQUENCY
from velproj.core.errors import ConfigError, InputError, check_option
from velproj.core.variables import describe
from velproj.core.variables.validation import VARIABLES
from velproj.kernels.tides import least_squares

_PROBED_MAPS = 200
_LEAST_SAMPLES = 3


@takes_datasets
def validate_surface(
    ds: xr.Dataset,
    gauges: xr.Dataset,
    *,
    pair: Sequence[str] | None = None,
    lowpass: str | None = "6h",
    max_distance_km: float = 10.0,
) -> xr.Dataset:
    """Compare the fitted sea level's difference between two gauges with the one that they measured.

    Gauges stand on their own datums, so both differences have their mean removed.

    Args:
        ds: The result of `fit_surface`, or a store's projection group.
        gauges: `water_level` on `time` and `station`, with `lat` and `lon`, as from `open_gauges`.
        pair: The ids of the two stations to use, if there are more.
        lowpass: The filter for the gauges, which should be the projection's.
        max_distance_km: How far a gauge may lie from the nearest cell that is usually fitted.

    Returns:
        Both series, the error bar, rms, correlation, gain, and the M2 amplitudes and lag.
    """
    require(ds, ["eta_patch", "lat", "lon"], "Validating the sea surface")
    if set(ds["eta_patch"].dims) != {"time", *(grid_dims(ds) or ())}:
        raise InputError(
            f"Validating the sea surface needs maps on time alone, not on {ds['eta_patch'].dims}."
        )
    gauges = _two_of(gauges, pair)
    levels = on_regular_axis(gauges[["water_level"]].reset_coords(drop=True).compute())["water_level"]
    observed = levels.isel(station=0, drop=True) - levels.isel(station=1, drop=True)
    if lowpass is not None:
        observed = lowpass_filter(observed, lowpass)
    seconds_since_epoch(ds, "Validating the sea surface")
    observed = on_times(observed, ds["time"].values)
    both = np.flatnonzero(observed.notnull())
    if both.size < _LEAST_SAMPLES:
        raise InputError("The two gauges have no record together during the time of the maps.")
    span = slice(both[0], both[-1] + 1)
    ds, observed = ds.isel(time=span), observed.isel(time=span)

    # A gauge stands at the shore, where the nearest cell may seldom or never be fitted.
    probed = ds["eta_patch"].isel(time=(both - both[0])[:: -(-both.size // _PROBED_MAPS)])
    fitted_count = (probed > 0).sum("time").transpose(*(grid_dims(ds) or ())).values
    usable = fitted_count > fitted_count.max() / 2
    lat, lon = grid_positions(ds)
    cells = [
        nearest_cell(ds, point, max_distance_km, usable)
        for point in zip(gauges["lon"].values, gauges["lat"].values, strict=True)
    ]
    result = level_difference(
        ds, *((lon[*cell.values()], lat[*cell.values()]) for cell, _ in cells)
    ).compute()

    fitted = result["level_difference"].astype(float)
    common = fitted.notnull() & observed.notnull()
    if common.sum() < _LEAST_SAMPLES:
        raise InputError(
            "The cells at the two gauges are hardly ever in one patch, so their difference is undefined."
        )
    fitted, observed = (series.where(common) - series.where(common).mean() for series in (fitted, observed))
    error = fitted - observed
    tide_fitted, tide_observed = (_m2(series.dropna("time")) for series in (fitted, observed))
    result = result.drop_vars("level_difference").assign(
        level_difference_fitted=fitted,
        level_difference_observed=observed,
        level_rms_observed=observed.std(),
        level_rms_error=error.std(),
        level_correlation=xr.corr(fitted, observed),
        level_gain=(fitted * observed).mean() / observed.var(),
        fraction_within_error=(abs(error) <= result["level_difference_error"]).sum() / common.sum(),
        m2_amplitude_observed=abs(tide_observed),
        m2_amplitude_fitted=abs(tide_fitted),
        m2_phase_lag=np.angle(tide_observed * np.conj(tide_fitted), deg=True),
        count=common.sum().astype(np.int32),
        cell_distance=("station", [distance for _, distance in cells]),
    )
    return describe(result.assign_coords(station=gauges["station"].values), VARIABLES)


def _two_of(gauges: xr.Dataset, pair: Sequence[str] | None) -> xr.Dataset:
    require(gauges, ["water_level", "station", "lat", "lon"], "Validating the sea surface")
    known = [str(name) for name in np.atleast_1d(gauges["station"].values)]
    chosen = known if pair is None else [str(name) for name in np.atleast_1d(pair)]
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise ConfigError(f"Validating the sea surface takes two stations. Name two of: {', '.join(known)}.")
    for name in chosen:
        check_option("station", name, known)
    two = gauges.isel(station=[known.index(name) for name in chosen])
    if (two["lat"] + two["lon"]).isnull().any():
        raise InputError(
            f"The position of gauge {' or '.join(chosen)} is not known. Give a table of stations."
        )
    return two


def _m2(series: xr.DataArray) -> complex:
    """The complex amplitude of exp(i omega t) at the M2 frequency, or NaN for less than one cycle."""
    phase = M2_FREQUENCY * seconds_since_epoch(series, "The M2 fit")
    design = least_squares.design_matrix(least_squares.unit_phasors(-phase[:, None]))
    if np.ptp(phase) < 2 * np.pi or np.linalg.cond(design) > 10:
        return complex(np.nan, np.nan)
    return complex(*least_squares.solve(least_squares.normal_sums(design, series.values))[1:])
