"""Scoring the projection against a current profiler, and calibrating its mixing there."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, get_args

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from velproj.analysis.checks import require
from velproj.analysis.entry import takes_datasets
from velproj.analysis.grid import grid_dims
from velproj.analysis.projection.forcing import cutoff_seconds
from velproj.analysis.projection.inputs import settings_from
from velproj.analysis.validation.mooring import COMPARED, Mooring, prepare_mooring
from velproj.analysis.validation.scoring import score_currents
from velproj.analysis.validation.viscosity import compare_viscosity, retrieve_for
from velproj.core.errors import ConfigError, InputError, VelprojWarning, check_option, suggestion
from velproj.core.variables import describe
from velproj.core.variables.validation import VARIABLES
from velproj.settings.projection import CLOSURES, ProjectionSettings, foreign_settings

METHODS = get_args(ProjectionSettings.model_fields["method"].annotation)
STORED = "stored"
# Those of `project` that a user may change: validation chooses the method and the levels itself.
SETTINGS = ProjectionSettings.model_fields.keys() - {"method", "sigma"}

# The settings that can be calibrated, and their limits.
_BOUNDS = {"roughness": (1e-5, 0.1), "flow_factor": (0.03, 30.0), "wind_factor": (0.03, 30.0)}
# A setting moves by a factor of e only if that lowers the mean square error by this fraction. So one on which
# the record says nothing, such as the wind's share in a calm, stays where it was.
_RELUCTANCE = 1e-3
_LEAST_GUARD = 3 * 3600.0  # s between a fold and the data fitted, which the filter would otherwise mix


class _Search(NamedTuple):
    """How closely settings are fitted. Steps are in their logarithms."""

    difference: float  # the step of the derivatives, wide because the projection works in single precision
    least_gain: float  # as a fraction of the mean square error
    least_step: float
    most_steps: int
    leaps: tuple[float, ...] = ()  # each setting is first tried this far away, in its logarithm


_FINE = _Search(0.02, 1e-4, 1e-3, 25)
# The turbulent method is slow, and its own fit takes back much of any change, so its minimum is flat,
# and may not be the only one.
_COARSE = _Search(0.2, 5e-3, 0.05, 6, leaps=(-2.0, -1.0, 1.0, 2.0))


@takes_datasets
def validate_profiles(
    profiles: xr.Dataset,
    *,
    surface: xr.Dataset | None = None,
    casts: xr.Dataset | None = None,
    methods: str | Sequence[str] = ("modal", "column"),
    lowpass: str | None = "6h",
    margin: str | None = "6h",
    measurement_depth: float | None = None,
    max_distance_km: float = 10.0,
    projected: xr.Dataset | None = None,
    viscosity: xr.Dataset | bool = False,
    **options: Any,
) -> xr.Dataset:
    """Project a surface current downward, and score it against the currents that a profiler measured.

    Args:
        profiles: `u`, `v` on `time` and either `z` (m, negative down) or `sigma`, with `depth`, `lat`,
            `stress_x` and `stress_y`, and any optional input of `project` but `temperature` and `salinity`,
            which a radar user would not have. It is read into memory.
        surface: `u`, `v` on `time`, such as a radar cell, or maps of them. Its own depth, latitude and wind
            are used if it has them. On maps, a mooring takes its nearest cell, and a ship is followed from
            cell to cell. By default the profiler's top level is the surface current, and is not scored.
        casts: `temperature` and `salinity` for the turbulent method, which otherwise fits the stratification.
            Give the result of `open_casts`, or `profiles` again if it holds them.
        methods: Which of "modal", "column" and "turbulent" to score. The baselines `copy` and `linear` are
            always scored too.
        lowpass: The filter for both the projection and the observations, or None.
        margin: How much is left out at each end of the record.
        measurement_depth: The depth of `surface`, in m. Default 0, or for the turbulent method the attribute
            `sensing_depth` of `surface` if it has one.
        max_distance_km: How far a cell of the maps may lie from the profiler.
        projected: A projection of `surface` that is already made, with profiles on `sigma`: the result of
            `project`, or a store's group. It is scored as `stored`. Unlike the methods, which take each cell
            alone, it has advection.
        viscosity: The result of `retrieve_viscosity` for these profiles, to set beside each method's. True
            retrieves it here, with the tests against the nulls.
        options: Further settings of `project`. Each goes to the methods that have it.

    Returns:
        `rms_error`, `speed_bias`, `speed_rms_error`, `direction_rms_error`, `correlation`, `veering` and
        `count` on `estimator` and level; the same over all levels, as `overall_rms_error` and so on; and the
        series compared. All methods are scored on the same samples. With `viscosity`, also
        `viscosity_observed` and `viscosity_estimated` by depth, their means, and `viscosity_ratio`.
    """
    methods = [methods] if isinstance(methods, str) else list(methods)
    _check_settings(methods, options, casts)
    mooring = prepare_mooring(profiles, surface, lowpass, margin, measurement_depth, casts, max_distance_km)
    projections = {method: mooring.project(**settings_for(method, options)) for method in methods}
    estimates = mooring.baselines() | {name: mooring.current(ds) for name, ds in projections.items()}
    if projected is not None:
        # The command line gives a function, since a store need hold no profiles.
        stored = projected(mooring) if callable(projected) else _at_visits(projected, surface, mooring)
        if _is_worth_scoring(current := mooring.current(stored), mooring.observed, estimates):
            projections[STORED], estimates[STORED] = stored, current
    result = score_currents(mooring.observed, estimates)
    if viscosity is False:
        return result
    if not projections:
        raise ConfigError("viscosity needs a projection to set it beside. Name at least one method.")
    retrieval = viscosity if isinstance(viscosity, xr.Dataset) else retrieve_for(mooring)
    compared = compare_viscosity(mooring, retrieval, projections).reindex(estimator=list(estimates))
    return describe(result.assign(compared), VARIABLES)


def _at_visits(projected: xr.Dataset, surface: xr.Dataset | None, mooring: Mooring) -> xr.Dataset:
    """A projection that the user made, at the profiler's places and times."""
    require(
        projected,
        ["u_profile", "v_profile", "sigma", "eddy_viscosity"],
        "Scoring `projected` (give it sigma)",
    )
    space = set(projected["u_profile"].dims) - {"time", "sigma"}
    is_same = space == set(mooring.visits.cells)
    if is_same and space:
        assert surface is not None
        is_same = grid_dims(projected) == grid_dims(surface) and all(
            projected[name].shape == surface[name].shape
            and np.allclose(projected[name], surface[name], 0, 1e-4, equal_nan=True)
            for name in ("lat", "lon")
        )
    if not is_same:
        raise InputError(
            "`projected` must lie on the same cells as `surface`: both maps, or both one series."
        )
    return mooring.visits.of(projected[[name for name in COMPARED if name in projected]].sortby("time"))


def _is_worth_scoring(stored: xr.DataArray, observed: xr.DataArray, others: dict[str, xr.DataArray]) -> bool:
    """All are scored on the same samples, so a stored result with few would spoil the other scores."""
    common = np.isfinite([observed.values, *(other.values for other in others.values())]).all(axis=0)
    count = np.isfinite(stored.values[common]).sum()
    if count < common.sum() / 2:
        warnings.warn(
            f"The stored projection has a result for only {count:,} of the {common.sum():,} samples, and is "
            "not scored. Its cells may be too deep or at the edge of the range, or its levels too few.",
            VelprojWarning,
            stacklevel=4,
        )
    return bool(count >= common.sum() / 2)


@takes_datasets
def calibrate_mixing(
    profiles: xr.Dataset,
    *,
    surface: xr.Dataset | None = None,
    casts: xr.Dataset | None = None,
    method: str = "column",
    estimate: str | Sequence[str] | None = None,
    folds: int = 3,
    lowpass: str | None = "6h",
    margin: str | None = "6h",
    measurement_depth: float | None = None,
    max_distance_km: float = 10.0,
    **options: Any,
) -> xr.Dataset:
    """Fit bed roughness and mixing to a profiler, and score the result on data left out of the fit.

    The record is cut into `folds` stretches of time. Each is estimated with settings fitted to the others,
    and those estimates are scored under the name `calibrated`.

    Args:
        estimate: Which of `roughness`, `flow_factor` and `wind_factor` to fit. Default: all that the method
            has.
        options: Further settings of `project`. One that is being fitted starts from the value given.
            The other arguments are those of `validate_profiles`.

    Returns:
        What `validate_profiles` returns, with `calibrated` beside the method as it was and the baselines;
        `calibrated_value`, fitted to the whole record, and `starting_value` on `setting`; and `fold_value`
        and `fold_rms_error`, which show how steady the fit is.
    """
    _check_settings([method], options, casts)
    available = [name for name in _BOUNDS if name in settings_for(method, _BOUNDS)]
    names = available if estimate is None else [estimate] if isinstance(estimate, str) else list(estimate)
    for name in names or [""]:
        check_option(f"For the {method} method, the setting to calibrate", name, available)
    if not (isinstance(folds, int | np.integer) and folds >= 2):
        raise ConfigError(f"folds = {folds!r} must be a whole number of at least 2.")
    if options.get("eddy_viscosity") is not None:
        raise ConfigError("A fixed viscosity leaves no mixing to calibrate. Leave `eddy_viscosity` out.")
    mooring = prepare_mooring(profiles, surface, lowpass, margin, measurement_depth, casts, max_distance_km)
    before = mooring.baselines() | {method: mooring.estimate(method=method, **options)}
    scored = score_currents(mooring.observed, before)["u_observed"].notnull().values
    start = np.array([options.get(name, ProjectionSettings.model_fields[name].default) for name in names])

    @cache
    def projected(values: tuple[float, ...]) -> np.ndarray:
        return mooring.estimate(method=method, **(options | dict(zip(names, values, strict=True)))).values

    def fit(times: np.ndarray) -> tuple[float, ...]:
        used = scored & times[:, None]
        search = _COARSE if method == "turbulent" else _FINE
        return _minimise(
            lambda values: (projected(values) - mooring.observed.values)[used], names, start, search
        )

    time = mooring.observed["time"].values
    stretches = _folds(time, np.asarray(scored.any(axis=1)), folds, _guard(lowpass))
    held_out = mooring.observed.copy(data=np.full(scored.shape, np.nan, complex))
    fold_values = [fit(others) for _, others in stretches]
    for (inside, _), values in zip(stretches, fold_values, strict=True):
        held_out[inside] = projected(values)[inside]

    result = score_currents(mooring.observed, before | {"calibrated": held_out})
    squared = sum((result[f"{name}_estimated"] - result[f"{name}_observed"]) ** 2 for name in "uv")
    fold_errors = [np.nanmean(np.asarray(squared)[:, inside], axis=(1, 2)) ** 0.5 for inside, _ in stretches]
    result = result.assign(
        calibrated_value=("setting", list(fit(np.ones(time.size, bool)))),
        starting_value=("setting", start),
        fold_value=(("fold", "setting"), np.array(fold_values)),
        fold_rms_error=(("fold", "estimator"), np.array(fold_errors)),
    )
    return describe(result.assign_coords(setting=names), VARIABLES)


def _check_settings(methods: Sequence[str], options: dict[str, Any], casts: xr.Dataset | None) -> None:
    for method in methods:
        check_option("method", method, METHODS)
    if casts is not None and "turbulent" not in methods:
        raise ConfigError("Only the turbulent method uses casts. Choose that method, or leave them out.")
    for name in options:
        if name not in SETTINGS:
            raise ConfigError(f"{name} is not a setting that validation takes. {suggestion(name, SETTINGS)}")
        if not any(name in settings_for(method, options) for method in methods):
            raise ConfigError(
                f"{name} = {options[name]!r} does not go with the {' or '.join(methods)} method."
            )


def settings_for(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `project` for one method: the options, less those that only another has."""
    foreign = foreign_settings(method)
    if any(options.get("closure") in closures for other, closures in CLOSURES.items() if other != method):
        foreign.add("closure")
    return {"method": method} | {name: value for name, value in options.items() if name not in foreign}


def _guard(lowpass: str | None) -> np.timedelta64:
    """The time left between a fold and the data fitted: the main lobe of the filter's window."""
    cutoff = cutoff_seconds(settings_from({"lowpass": lowpass})) or 0.0
    return np.timedelta64(round(max(cutoff / 2, _LEAST_GUARD)), "s")


def _folds(
    time: np.ndarray, scored: np.ndarray, count: int, guard: np.timedelta64
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For `count` stretches with equal shares of the data: its times, and those far enough from it."""
    stretches = []
    for part in np.array_split(time[scored], count):
        others = part.size and scored & ((time < part[0] - guard) | (time > part[-1] + guard))
        if not np.any(others):
            raise InputError(
                f"The record is too short to calibrate on: its {scored.sum()} usable times cannot make "
                f"{count} folds with {guard / np.timedelta64(1, 'h'):g} hours between them. "
                "Give a longer one."
            )
        stretches.append(((time >= part[0]) & (time <= part[-1]), np.asarray(others)))
    return stretches


def _minimise(
    errors: Callable[[tuple[float, ...]], np.ndarray],
    names: Sequence[str],
    start: np.ndarray,
    search: _Search,
) -> tuple[float, ...]:
    """The settings with the least rms error, by Gauss-Newton steps in their logarithms."""
    low, high = np.log([_BOUNDS[name] for name in names]).T
    origin = np.log(np.clip(start, np.exp(low), np.exp(high)))
    scale = np.linalg.norm(errors(tuple(np.exp(origin)))) or 1.0

    def residuals(shift: np.ndarray) -> np.ndarray:
        error = errors(tuple(np.exp(origin + shift))) / scale
        return np.concatenate([error.real, error.imag, np.sqrt(_RELUCTANCE) * shift])

    def jacobian(shift: np.ndarray) -> np.ndarray:
        steps = np.where(origin + shift + search.difference > high, -1, 1) * search.difference
        return np.array([residuals(shift + step) - residuals(shift) for step in np.diag(steps)]).T / steps

    bounds = (np.minimum(low - origin, 0), np.maximum(high - origin, 0))
    leaps = [np.clip(leap * along, *bounds) for along in np.eye(origin.size) for leap in search.leaps]
    found = least_squares(
        residuals,
        min([0 * origin, *leaps], key=lambda shift: float(np.linalg.norm(residuals(shift)))),
        jacobian,
        bounds,
        "dogbox",
        ftol=search.least_gain,
        xtol=search.least_step,
        max_nfev=search.most_steps,
    )
    return tuple(np.exp(origin + found.x))
