"""CTD diagnostics, and the two tables in which Sentchev et al. (2023) judge a retrieval."""

from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.entry import takes_datasets
from velproj.analysis.profiles.levels import Levels
from velproj.core.errors import ConfigError, InputError
from velproj.core.time_axis import epoch_seconds
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.kernels import mixing
from velproj.kernels.stratification import cast_stability, shear_squared, to_depths
from velproj.kernels.wind import wind_stress

_FREQUENCY = "buoyancy_frequency_squared"
_COEFFICIENTS = ["pp_background", "pp_neutral", "pp_alpha", "pp_power"]
_LEAST_SHEAR_SQUARED = 1e-12  # s-2: keeps Ri finite in water that moves as a slab


@takes_datasets
def stratification(casts: xr.Dataset, *, density_threshold: float = 0.03) -> xr.Dataset:
    """Density, buoyancy frequency and mixed-layer depth of CTD casts, by TEOS-10.

    Args:
        casts: In situ `temperature` (degrees C) and practical `salinity` on `z`, and `lat`, with any other
            dimensions. `lon` is optional.
        density_threshold: The mixed layer ends where density exceeds the top level's by this, in kg m-3.

    Returns:
        `potential_density`, `buoyancy_frequency_squared` and `mixed_layer_depth`; and `richardson_number`
        if the dataset also holds `u` and `v`.
    """
    require(casts, ["temperature", "salinity", "lat"], "The stratification")
    if not density_threshold > 0:
        raise ConfigError(f"density_threshold = {density_threshold!r} must be positive.")
    levels = Levels.of(casts, "The stratification")
    casts = casts.set_coords("z")

    def stability(*arrays: np.ndarray) -> list[list[Any]]:
        if (arrays[0] > 100).any():
            raise InputError("The stratification needs temperature in degrees C, but it exceeds 100.")
        rows = [
            cast_stability(levels.depth, temperature, salinity, lat, lon, density_threshold)
            for temperature, salinity, lat, lon in zip(*arrays, strict=True)
        ]
        return [[row[part] for row in rows] for part in range(3)]

    result = levels.apply(
        stability,
        [casts["temperature"], casts["salinity"]],
        [casts["lat"], casts.get("lon", np.nan)],
        {"potential_density": (True, float), _FREQUENCY: (True, float), "mixed_layer_depth": (False, float)},
    )
    if "u" in casts and "v" in casts:
        result["richardson_number"] = _richardson(levels, casts, result[_FREQUENCY])
    return describe(result, VARIABLES)


def _richardson(levels: Levels, ds: xr.Dataset, frequency: xr.DataArray) -> xr.DataArray:
    def shear(u: np.ndarray, v: np.ndarray) -> list[list[np.ndarray]]:
        return [[shear_squared(levels.depth, *row) for row in zip(u, v, strict=True)]]

    squared = levels.apply(shear, [ds["u"], ds["v"]], [], {"shear": (True, float)})["shear"]
    return frequency / squared.clip(_LEAST_SHEAR_SQUARED)


@takes_datasets
def compare_mixing(
    mean: xr.Dataset,
    *,
    casts: xr.Dataset | None = None,
    mixed_layer_depth: float | xr.DataArray | None = None,
    density_threshold: float = 0.03,
    cast_gap_hours: float = 12.0,
) -> xr.Dataset:
    """Score the usual parameterisations against mean retrievals (Sentchev et al. 2023, Tables 1 and 2).

    Args:
        mean: What `average_viscosity` returns.
        casts: As `open_casts` gives them. A window takes the mean of its own casts, or else the nearest one;
            a mean with no `window` takes the mean of all. Casts with no `cast` dimension are matched by their
            own dimensions, such as one for transects.
        mixed_layer_depth: In m, wherever no cast gives it.
        density_threshold: As for `stratification`.
        cast_gap_hours: How far outside a window its nearest cast may lie.

    Returns:
        `mean`, with `bulk_stress`, `stress_ratio`, `weber_speed` and `speed_ratio`. Given a mixed layer,
        `mixed_layer_viscosity`, `max_viscosity`, `kpp_viscosity` and `kpp_error`. Given casts, the
        `richardson_number`, and the Pacanowski-Philander `pp_viscosity` and `pp_fitted_viscosity` with their
        errors and coefficients.
    """
    needed = ["eddy_viscosity", "u", "v", "wind_speed", "fitted_stress", "ekman_speed"]
    require(mean, needed, "The comparison, which takes what average_viscosity returns,")
    if isinstance(mixed_layer_depth, int | float) and not mixed_layer_depth > 0:
        raise ConfigError(f"mixed_layer_depth = {mixed_layer_depth!r} must be positive.")
    levels = Levels.of(mean, "The comparison")
    result = mean.copy()
    stress = xr.apply_ufunc(
        lambda speed: wind_stress(speed, 0, "sentchev")[0],
        mean["wind_speed"],
        dask="parallelized",
        output_dtypes=[float],
    )
    result["bulk_stress"], result["weber_speed"] = stress, mixing.weber_current(stress)
    result["stress_ratio"] = mean["fitted_stress"] / stress.where(stress > 0)
    result["speed_ratio"] = mean["ekman_speed"] / result["weber_speed"].where(stress > 0)
    if casts is None and mixed_layer_depth is None:
        return describe(result, VARIABLES)

    layer = xr.full_like(stress, np.nan)
    if casts is not None:
        if "lat" not in casts.variables and "lat" in mean.variables and not mean["lat"].ndim:
            casts = casts.assign_coords(lat=mean["lat"].variable)
        water = _match_casts(stratification(casts, density_threshold=density_threshold), mean, cast_gap_hours)
        layer = layer.fillna(water["mixed_layer_depth"])
    if mixed_layer_depth is not None:
        layer = layer.fillna(mixed_layer_depth)
    inside = mean["eddy_viscosity"].where(-mean["z"] <= layer)
    count = inside.count(levels.dim)

    def score(profile: xr.DataArray) -> xr.DataArray:
        squares = (profile - inside) ** 2
        total = (inside**2).where(squares.notnull()).sum(levels.dim)
        return (squares.sum(levels.dim) / total.where(total > 0)) ** 0.5

    result["mixed_layer_depth"] = layer
    result["mixed_layer_viscosity"] = inside.sum(levels.dim) / count.where(count > 0)
    result["max_viscosity"] = inside.fillna(0).max(levels.dim).where(count > 0)
    result["kpp_viscosity"] = mixing.kpp_viscosity(-mean["z"], layer, stress)
    result["kpp_error"] = score(result["kpp_viscosity"])
    if casts is not None:
        result[_FREQUENCY] = water[_FREQUENCY]
        richardson = result["richardson_number"] = _richardson(levels, mean, result[_FREQUENCY])
        fitted = levels.apply(
            _fit_law, [richardson, inside], [], dict.fromkeys(_COEFFICIENTS, (False, float))
        )
        result = result.assign(fitted.data_vars)
        laws: dict[str, Any] = {"pp": mixing.STOCK_COEFFICIENTS, "pp_fitted": fitted.data_vars.values()}
        for name, coefficients in laws.items():
            result[f"{name}_viscosity"] = mixing.pacanowski_philander(richardson, *coefficients)
            result[f"{name}_error"] = score(result[f"{name}_viscosity"])
    described = describe(result, VARIABLES).transpose(..., levels.dim)
    return described.assign_coords(mean.coords)


def _fit_law(richardson: np.ndarray, viscosity: np.ndarray) -> np.ndarray:
    rows = [mixing.fit_pacanowski_philander(*row) for row in zip(richardson, viscosity, strict=True)]
    return np.reshape(rows, (-1, len(_COEFFICIENTS))).T


def _match_casts(water: xr.Dataset, mean: xr.Dataset, gap_hours: float) -> xr.Dataset:
    """N^2 at the levels of the mean, and the mixed-layer depth, for each of its windows."""
    levels, wanted = Levels.of(water, "The comparison"), -mean["z"].values.astype(float)
    frequency = water[_FREQUENCY].isel({levels.dim: levels.order}).reset_coords(drop=True)
    frequency = frequency.drop_vars("z", errors="ignore").rename({levels.dim: "cast_level"})
    frequency = xr.apply_ufunc(
        lambda values: to_depths(levels.depth, values, wanted),
        frequency.chunk(cast_level=-1) if frequency.chunks else frequency,
        input_core_dims=[["cast_level"]],
        output_core_dims=[mean["z"].dims],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": dict(mean["z"].sizes)},
    )
    matched = xr.Dataset(
        {_FREQUENCY: frequency, "mixed_layer_depth": water["mixed_layer_depth"].reset_coords(drop=True)}
    )
    if "cast" not in water.dims:
        return matched
    weight = xr.DataArray(np.ones(water.sizes["cast"]), dims="cast")
    if "window" in mean.coords and weight.size:
        start = epoch_seconds(mean["window"].values)
        since = seconds_since_epoch(water, "Matching casts to windows") - np.asarray(start)[..., np.newaxis]
        length = mean["window"].attrs.get("seconds", 0)
        length = mean["duration"].values[..., np.newaxis] if "duration" in mean else length
        own = (since >= 0) & (since < length)
        distance = np.maximum(-since, since - length)
        nearest = (distance == distance.min(axis=-1, keepdims=True)) & (distance <= gap_hours * 3600)
        chosen = np.where(own.any(axis=-1, keepdims=True), own, nearest)
        weight = xr.DataArray(chosen.astype(float), dims=(*mean["window"].dims, "cast"))
    return matched.weighted(weight).mean("cast")
