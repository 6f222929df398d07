"""Harmonic analysis of every cell at once, each with its own gaps."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis import streaming
from velproj.analysis.checks import require
from velproj.analysis.cut_record import CutRecord
from velproj.analysis.entry import takes_datasets
from velproj.analysis.tides.prediction import select_constituents, synthesise
from velproj.analysis.tides.reduction import VECTORS, Analysis, HarmonicSums
from velproj.core.errors import ConfigError, InputError, VelprojWarning, check_option
from velproj.core.time_axis import usual_step
from velproj.core.variables import describe
from velproj.core.variables.tides import SCALAR_VARIABLES, VARIABLES
from velproj.kernels.tides import ellipses, selection
from velproj.kernels.tides.sums import HarmonicModel

_PURPOSE = "Harmonic analysis"
_MOST_SEGMENTS_A_TASK = 4


@takes_datasets
def tidal_ellipses(
    ds: xr.Dataset,
    constituents: Iterable[str] | None = None,
    *,
    rayleigh: float = 1.0,
    min_coverage: float = 0.2,
    noise: str = "coloured",
    trend: bool = False,
    nodal: bool = True,
) -> xr.Dataset:
    """Fit tidal ellipses to the current in every cell, by least squares with nodal corrections.

    Args:
        ds: `u` and `v` on `time` and any other dimensions, with `lat`. Gaps are NaN, and times may be
            irregular. If it also holds `slope_x` and `slope_y`, their ellipses are fitted too.
        constituents: Names such as "M2". By default, those of Foreman's 68 that the record can separate.
        rayleigh: The cycles by which two constituents must drift apart over the record.
        min_coverage: The fraction of the times that a cell must cover, at its own step.
        noise: "coloured" takes confidence limits from the noise near each constituent's frequency, "white"
            from the variance of the whole residual.
        trend: Whether to fit a straight line in time as well as the mean.
        nodal: Whether to apply nodal corrections. Turn them off for a model that was forced without them.

    Returns:
        On (constituent, ...): `semi_major`, `semi_minor` (negative is clockwise), `inclination` (degrees
        anticlockwise from east) and `phase` (Greenwich, degrees), each with a 95% half-width `NAME_ci`; the
        rotary components; and the amplitude and phase of u and v. On (...): means, `tidal_variance_ratio`,
        `count` and `status`. The slope's outputs begin with `slope_`; `rotation_expected` and
        `rotation_observed` say where it turns against the current.
    """
    require(ds, ["u", "v", "lat"], _PURPOSE)
    vectors = {prefix: pair for prefix, pair in VECTORS.items() if set(pair) <= set(ds.data_vars)}
    fields, seconds = streaming.in_time_order(
        ds[[name for pair in vectors.values() for name in pair]], _PURPOSE
    )
    analysis = _plan(seconds, constituents, rayleigh, min_coverage, noise, trend)
    model = _model(analysis, seconds, 2, trend, nodal)
    lat = _latitude(ds["lat"])
    results = [
        _fit(HarmonicSums(model, analysis, prefix), [fields[name] for name in pair], seconds, lat)
        for prefix, pair in vectors.items()
    ]
    result = xr.merge(results, compat="override", join="exact")
    positions = streaming.cell_coordinates(ds, ["lon", "depth"], result)
    result = finish_ellipses(result.assign_coords({"lat": lat.variable, **positions}), model, analysis)
    return streaming.like_input(result, fields)


@takes_datasets
def tidal_harmonics(
    data: xr.DataArray,
    constituents: Iterable[str] | None = None,
    *,
    lat: float | xr.DataArray | None = None,
    rayleigh: float = 1.0,
    min_coverage: float = 0.2,
    noise: str = "coloured",
    trend: bool = False,
    nodal: bool = True,
) -> xr.Dataset:
    """Fit harmonic constants to a scalar, such as the water level, in every cell.

    The options are those of `tidal_ellipses`. `lat` is needed unless it is a coordinate of the data.

    Returns `amplitude` and `phase` (Greenwich, degrees) with their 95% half-widths on (constituent, ...),
    which `predict_tide` accepts, and `mean`, `tidal_variance_ratio`, `count` and `status` on (...).
    """
    if not isinstance(data, xr.DataArray):
        raise InputError('tidal_harmonics takes one variable, such as ds["water_level"].')
    if lat is None and "lat" not in data.coords:
        raise InputError(f"{_PURPOSE} needs a latitude for its nodal corrections: give lat=.")
    name = data.name or "the data"
    fields, seconds = streaming.in_time_order(data.to_dataset(name=name), _PURPOSE)
    analysis = _plan(seconds, constituents, rayleigh, min_coverage, noise, trend)
    model = _model(analysis, seconds, 1, trend, nodal)
    latitude = _latitude(data["lat"] if lat is None else xr.DataArray(lat))
    result = _fit(HarmonicSums(model, analysis), [fields[name]], seconds, latitude)
    result = describe(result.assign_coords(lat=latitude.variable), {**VARIABLES, **SCALAR_VARIABLES})
    units = data.attrs.get("units", "m")
    for output in {"amplitude", "amplitude_ci", "mean", "trend"} & set(result.data_vars):
        result[output].attrs["units"] = f"{units} s-1" if output == "trend" else units
    return streaming.like_input(result.assign_attrs(_attributes(model, analysis)), fields)


def reconstruct_tide(fit: xr.Dataset, time: Any, *, constituents: Iterable[str] | None = None) -> xr.Dataset:
    """The tidal current at any times, from the result of `tidal_ellipses` or the store's `tides` group.

    Returns `u` and `v` on (time, ...), and the slope if it was fitted. The mean is not included, so
    `ds - reconstruct_tide(fit, ds.time)` is the current without its tide. For a scalar, use `predict_tide`.
    """
    require(fit, ["u_amplitude", "u_phase", "v_amplitude", "v_phase", "lat"], "Reconstruction")
    fit = select_constituents(fit, constituents)
    tide = xr.Dataset()
    for name in (name for pair in VECTORS.values() for name in pair if f"{name}_amplitude" in fit):
        amplitude = fit[f"{name}_amplitude"]
        tide[name] = synthesise(amplitude, fit[f"{name}_phase"], fit, time, "foreman")
        tide[name].attrs = {"long_name": f"tidal part of {name}", "units": amplitude.attrs.get("units", "1")}
    return tide


def _latitude(lat: xr.DataArray) -> xr.DataArray:
    if "time" in lat.dims:
        lat = lat.mean("time")
    if lat.chunks is None and (abs(lat) > 90).any():
        raise InputError(f"{_PURPOSE} needs lat in degrees, but it reaches {float(abs(lat).max()):g}.")
    if lat.chunks is None and lat.size and lat.isnull().all():
        raise InputError(f"{_PURPOSE} needs a latitude for its nodal corrections, but lat is missing (NaN).")
    return lat


def _plan(
    seconds: np.ndarray,
    constituents: Iterable[str] | None,
    rayleigh: float,
    min_coverage: float,
    noise: str,
    trend: bool,
) -> Analysis:
    check_option("noise", noise, ["coloured", "white"])
    if not rayleigh >= 0:
        raise ConfigError(f"rayleigh = {rayleigh} must be zero or more; 1 is usual.")
    if not 0 <= min_coverage <= 1:
        raise ConfigError(f"min_coverage = {min_coverage} must be a fraction, from 0 to 1.")
    step = usual_step(np.unique(seconds))
    span = seconds[-1] - seconds[0] + step
    too_short = f"A record of {selection.duration(span)} is too short to separate"
    least_count, coloured = min_coverage * len(seconds), noise == "coloured"
    step = selection.regular_step(seconds, step)
    if constituents is None:
        candidates = selection.standard_names()
        admitted, clashes = selection.by_decision_tree(candidates, span, rayleigh)
        if not admitted:
            raise InputError(f"{too_short} even {min(clashes, key=lambda clash: clash.needed)}.")
        choice = selection.choose(candidates, span, step, len(seconds) - 2 * trend, rayleigh)
        if not choice.names:
            raise InputError(
                f"Steps of {selection.duration(step)} resolve no tide. Name the constituents to fit."
            )
        unresolved, aliased = ", ".join(choice.unresolved), tuple(choice.aliased)
        return Analysis(
            tuple(choice.names), least_count, rayleigh, coloured, unresolved, aliased, may_trim=True
        )
    wanted = selection.checked_names([constituents] if isinstance(constituents, str) else constituents)
    names, clashes = selection.by_separation(wanted, span, rayleigh)
    if clashes:
        raise InputError(
            f"{too_short} {', '.join(map(str, clashes))}. Leave out "
            f"{', '.join(clash.name for clash in clashes)}, use a longer record, or lower `rayleigh`."
        )
    if warning := selection.alias_warning(names, step, span, rayleigh):
        warnings.warn(warning, VelprojWarning, stacklevel=4)
    return Analysis(tuple(names), least_count, rayleigh, coloured)


def _model(
    analysis: Analysis, seconds: np.ndarray, components: int, trend: bool, nodal: bool
) -> HarmonicModel:
    line = ((seconds[0] + seconds[-1]) / 2, max(seconds[-1] - seconds[0], 1.0)) if trend else None
    return HarmonicModel((*selection.by_priority(analysis.names), *analysis.aliased), components, line, nodal)


def _fit(
    reduction: HarmonicSums, fields: list[xr.DataArray], seconds: np.ndarray, lat: xr.DataArray
) -> xr.Dataset:
    """The lazy results of the whole record."""
    fields = [field.transpose("time", ...) for field in xr.broadcast(*fields)]
    sizes = {dim: size for dim, size in fields[0].sizes.items() if dim != "time"}
    if not set(lat.dims) <= set(sizes):
        raise InputError(f"{_PURPOSE} needs lat on the data's dimensions {tuple(sizes)}, not on {lat.dims}.")
    record = CutRecord(
        seconds,
        [streaming.as_dask(field.data) for field in fields],
        reduction.cut(seconds),
        per_cell=[lat.variable.set_dims(sizes).data],
        cell_axes=len(sizes),
        sums_a_cell=reduction.model.length,
        most_a_task=_MOST_SEGMENTS_A_TASK,
    )
    outputs = record.reduce_cells(reduction, reduction.of_nothing())
    return reduction.as_dataset(outputs, tuple(sizes), streaming.without_time(fields[0]))


def finish_ellipses(result: xr.Dataset, model: HarmonicModel, analysis: Analysis) -> xr.Dataset:
    """Add to solved ellipses, which have `lat`, the maps of rotation and all attributes."""
    lift = partial(xr.apply_ufunc, dask="parallelized", output_dtypes=[np.int8], keep_attrs=True)
    axes = result["semi_major"], result["semi_minor"]
    result["rotation_expected"] = lift(
        ellipses.expected_rotation, *axes, result["angular_frequency"].variable, result["lat"].variable
    )
    if "slope_semi_minor" in result:
        result["rotation_observed"] = lift(ellipses.relative_rotation, axes[1], result["slope_semi_minor"])
    return describe(result, VARIABLES).assign_attrs(_attributes(model, analysis))


def _attributes(model: HarmonicModel, analysis: Analysis) -> dict[str, str]:
    attributes = {"convention": "foreman", "nodal_corrections": "applied" if model.nodal else "none"}
    return {**attributes, "unresolved": analysis.unresolved} if analysis.unresolved else attributes
