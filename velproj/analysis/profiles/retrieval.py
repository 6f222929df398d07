"""The retrieval of viscosity from current profiles, its forward model, and its perturbation ensemble."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.checks import require
from velproj.analysis.entry import takes_datasets
from velproj.analysis.profiles.levels import Levels, check_units
from velproj.core.constants import WATER_DENSITY, coriolis
from velproj.core.errors import ConfigError, InputError
from velproj.core.flags import ProfileStatus
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.kernels.profiles.retrieval import Options, forward, retrieve
from velproj.kernels.wind import speed_from_stress
from velproj.settings.profiles import PAPER_DEGREE, RetrievalOptions
from velproj.settings.tables import from_arguments

EQUATOR_BAND = 2.0  # degrees: nearer, a steady Ekman layer takes over a fortnight to form
LEAST_INFORMATION = 0.5  # of the prior variance of the viscosity, removed by the data at the best level
LEAST_EXPLAINED = 0.5  # of the current's mean square, explained by the spiral

_FASTEST_CURRENT, _GREATEST_STRESS = 15.0, 50.0  # m s-1 and Pa: anything more is a fill value
_INPUTS = ["u", "v", "stress_x", "stress_y"]
_ON_LEVELS = [
    "eddy_viscosity",
    "eddy_viscosity_relative_error",
    "u_ekman",
    "v_ekman",
    "u_background",
    "v_background",
]
_SCALARS = ["fitted_stress_x", "fitted_stress_y", "relative_error", "first_guess", "cost", "wind_speed"]
_OUTPUTS: dict[str, tuple[bool, Any]] = {
    **dict.fromkeys(_ON_LEVELS, (True, np.float64)),
    **dict.fromkeys(_SCALARS, (False, np.float64)),
    **dict.fromkeys(["iterations", "status"], (False, np.int16)),
}


@takes_datasets
def retrieve_viscosity(
    ds: xr.Dataset,
    *,
    background: str = "joint",
    background_degree: int | None = None,
    min_depth: float = 0.0,
    max_depth: float | None = None,
    velocity_error: float | None = None,
    stress_error: float = 0.05,
    first_guess: float | None = None,
    smoothing: float = 1.0,
    weak_wind: float = 5.0,
) -> xr.Dataset:
    """Fit an eddy-viscosity profile and a wind stress to each current profile (Sentchev et al. 2023).

    Args:
        ds: `u` and `v` on `z` (m, negative down; any spacing, with NaN for missing bins), `stress_x` and
            `stress_y` (Pa) and `lat`, with any other dimensions. Optional: `wind_speed`, water `depth`.
        background: Fit the background current "joint"ly with the viscosity, or "after" it, as the paper does.
            With "after", a uniform current of a few cm/s spoils the viscosity, and no flag need show it.
        background_degree: The degree of the background's polynomial in depth. By default it is the paper's
            cubic through what the spiral leaves, and "joint" fits only a uniform current with the viscosity.
        min_depth: Shallower bins are left out, in m.
        max_depth: Deeper bins are left out, in m. The shear vanishes at the last level that is kept.
        velocity_error: The error of `u` and `v`. By default it is estimated from each profile's misfit.
        stress_error: The error of the given stress, in Pa.
        first_guess: The constant viscosity toward which the fit is drawn. By default, the one that fits best.
        smoothing: The weight of the penalty on the curvature of the viscosity.
        weak_wind: Profiles under this wind speed or less are flagged.

    Returns:
        On `z`: `eddy_viscosity`, `eddy_viscosity_relative_error`, `u_ekman`, `v_ekman`, `u_background` and
        `v_background`. For each profile: `fitted_stress_x`, `fitted_stress_y`, `relative_error` and `status`,
        which is 1 for a fit with no flag. A profile that cannot be fitted is NaN. The inputs are kept.
    """
    options = from_arguments(
        RetrievalOptions,
        background=background,
        background_degree=background_degree,
        min_depth=min_depth,
        max_depth=max_depth,
        velocity_error=velocity_error,
        stress_error=stress_error,
        first_guess=first_guess,
        smoothing=smoothing,
        weak_wind=weak_wind,
    )
    result = retrieve_with(ds, options)
    _refuse_if_none_fitted(result["status"], options)
    return result


def retrieve_with(
    ds: xr.Dataset, options: RetrievalOptions, first_guess: xr.DataArray | None = None
) -> xr.Dataset:
    """`retrieve_viscosity` with its options as settings. It flags profiles even if that leaves none."""
    purpose = "The viscosity retrieval"
    if "stress_x" not in ds.variables and "stress_y" not in ds.variables and "u" in ds.variables:
        raise InputError(
            f"{purpose} needs the wind: add stress_x and stress_y, in Pa, as open_wind gives them."
        )
    require(ds, [*_INPUTS, "lat"], purpose)
    check_units(ds, "speed", "u", "v")
    check_units(ds, "stress", "stress_x", "stress_y")
    levels = Levels.of(ds, purpose)
    check_bin_count(levels.depth, options)
    ds = ds.set_coords(["z", "lat"])
    # A depth that varies along z is the depth of the bins, not of the water.
    water = ds["depth"] if "depth" in ds.variables and levels.dim not in ds["depth"].dims else np.inf
    guess = (options.first_guess or np.nan) if first_guess is None else first_guess
    result = levels.apply(
        functools.partial(_retrieve, levels.depth, options),
        [ds["u"], ds["v"]],
        [ds["stress_x"], ds["stress_y"], ds["lat"], water, ds.get("wind_speed", np.nan), guess],
        _OUTPUTS,
    )
    result = result.assign(ds[_INPUTS].reset_coords()[_INPUTS].data_vars).transpose(..., *ds["u"].dims)
    return describe(result, VARIABLES).drop_attrs(deep=False)


def check_bin_count(depth: np.ndarray, options: RetrievalOptions) -> None:
    """Refuse levels of which too few lie between min_depth and max_depth for any fit."""
    count = int(((depth >= options.min_depth) & (depth <= (options.max_depth or np.inf))).sum())
    least = _kernel_options(options).least_bins()
    if count < least:
        where = "" if count == depth.size else " between min_depth and max_depth"
        raise InputError(f"Too few bins: the profiles have {count}{where}, and the retrieval needs {least}.")


def _kernel_options(options: RetrievalOptions) -> Options:
    return Options(
        stress_error=options.stress_error / WATER_DENSITY,
        velocity_error=options.velocity_error or np.nan,
        smoothing=options.smoothing,
        degree=options.degree,
        joint=options.background == "joint",
        refit_degree=PAPER_DEGREE if options.background_degree is None else None,
    )


def _retrieve(
    bins: np.ndarray,
    options: RetrievalOptions,
    u: np.ndarray,
    v: np.ndarray,
    stress_x: np.ndarray,
    stress_y: np.ndarray,
    lat: np.ndarray,
    water_depth: np.ndarray,
    wind_speed: np.ndarray,
    first_guess: np.ndarray,
) -> tuple[np.ndarray, ...]:
    kernel_options = _kernel_options(options)
    levels = np.searchsorted(bins, np.fmin(water_depth, options.max_depth or np.inf), "right")
    used = (np.hypot(u, v) < _FASTEST_CURRENT) & (bins >= options.min_depth)
    used &= np.arange(bins.size) < levels[:, None]
    has_wind = np.hypot(stress_x, stress_y) < _GREATEST_STRESS
    with np.errstate(invalid="ignore"):
        current = np.where(used, u + 1j * v, np.nan)
        stress = np.where(has_wind, stress_x + 1j * stress_y, np.nan)
    wind_speed = np.where(np.isfinite(wind_speed), wind_speed, speed_from_stress(np.abs(stress), "sentchev"))
    if (np.abs(lat) > 90).any():
        raise InputError(
            f"lat must lie between -90 and 90 degrees, but it reaches {np.nanmax(np.abs(lat)):g}."
        )
    faults = {
        "too_few_bins": used.sum(axis=1) < kernel_options.least_bins(),
        "no_wind": ~has_wind,
        "near_equator": ~(np.abs(lat) >= EQUATOR_BAND),
    }
    fitted = ~np.any(list(faults.values()), axis=0)
    fit = retrieve(
        bins, current, levels * fitted, coriolis(lat), stress / WATER_DENSITY, first_guess, kernel_options
    )
    flags = {
        "weak_wind": wind_speed <= options.weak_wind,
        "unconstrained": fitted & ~(fit.information >= LEAST_INFORMATION),
        "poor_fit": fitted & ~(fit.explained >= LEAST_EXPLAINED),
        "not_converged": fitted & ~fit.converged,
    }
    status = ProfileStatus.COMPUTED + sum(
        ProfileStatus[name.upper()] * flag for name, flag in (faults | flags).items()
    )
    misfit = np.where(used, np.abs(fit.ekman + fit.background - current) ** 2, 0).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        error = np.sqrt(misfit / np.where(used, np.abs(current) ** 2, 0).sum(axis=1))
    return (
        *(fit.viscosity, fit.relative_error, fit.ekman.real, fit.ekman.imag),
        *(fit.background.real, fit.background.imag),
        *(fit.stress.real * WATER_DENSITY, fit.stress.imag * WATER_DENSITY),
        *(np.where(np.isfinite(error), error, np.nan), fit.first_guess, fit.cost, wind_speed),
        *(fit.iterations, np.asarray(status)),
    )


def _refuse_if_none_fitted(status: xr.DataArray, options: RetrievalOptions) -> None:
    if status.chunks or not status.size:
        return
    if (status & ProfileStatus.NO_WIND).all():
        raise InputError(
            "There is no wind for any profile: stress_x or stress_y is missing at all their times."
        )
    if (status & ProfileStatus.TOO_FEW_BINS).all():
        least = _kernel_options(options).least_bins()
        raise InputError(f"Too few bins: no profile has the {least} with data that the retrieval needs.")


@takes_datasets
def ekman_spiral(ds: xr.Dataset) -> xr.Dataset:
    """The steady current that a wind stress drives through a given viscosity: the retrieval's forward model.

    Args:
        ds: `z`, `eddy_viscosity` (on `z`, or uniform), `stress_x`, `stress_y` and `lat`, with any other
            dimensions. The shear vanishes at the deepest level that has a viscosity.

    Returns:
        `u_ekman` and `v_ekman` on `z`; NaN near the equator.
    """
    require(ds, ["eddy_viscosity", "stress_x", "stress_y", "lat"], "The Ekman spiral")
    levels = Levels.of(ds, "The Ekman spiral")
    ds = ds.set_coords(["z", "lat"])

    def solve(viscosity: np.ndarray, x: np.ndarray, y: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, ...]:
        if (viscosity < 0).any():
            raise InputError("The Ekman spiral needs an eddy_viscosity that is not negative.")
        current = np.full(viscosity.shape, complex(np.nan, np.nan))
        for row in np.flatnonzero(np.abs(lat) >= EQUATOR_BAND):
            known = np.isfinite(viscosity[row])
            if known.sum() > 1:
                stress = complex(x[row], y[row]) / WATER_DENSITY
                current[row, known] = forward(
                    levels.depth[known], viscosity[row, known], float(coriolis(lat[row])), stress
                )
        return current.real, current.imag

    result = levels.apply(
        solve,
        [ds["eddy_viscosity"].broadcast_like(ds["z"]).assign_coords(z=ds["z"])],
        [ds["stress_x"], ds["stress_y"], ds["lat"]],
        dict.fromkeys(["u_ekman", "v_ekman"], (True, np.float64)),
    )
    return describe(result, VARIABLES)


@takes_datasets
def perturb_viscosity(
    ds: xr.Dataset,
    *,
    members: int = 20,
    velocity_noise: float = 0.08,
    stress_noise: float = 0.05,
    first_guess_noise: float = 1e-4,
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """Repeat the retrieval with white noise on its inputs (Sentchev et al. 2023, appendix).

    Args:
        ds: As for `retrieve_viscosity`.
        members: The size of the ensemble.
        velocity_noise: The standard deviation added to each component in each bin, in m s-1.
        stress_noise: That added to each component of the stress, in Pa.
        first_guess_noise: That added to the first guess of the unperturbed retrieval, in m2 s-1.
        seed: With a profile's own values this fixes its noise, so chunks and order do not matter.
        options: Those of `retrieve_viscosity`.

    Returns:
        What `retrieve_viscosity` returns, with a further dimension `member`.
    """
    if not (isinstance(members, int | np.integer) and members >= 1):
        raise ConfigError(f"members = {members!r} must be a whole number of at least 1.")
    noise = (velocity_noise, stress_noise, first_guess_noise)
    if not all(0 <= size < np.inf for size in noise) or not (
        isinstance(seed, int | np.integer) and seed >= 0
    ):
        raise ConfigError(
            "The sizes of the noise must not be negative, and seed must be a whole number from 0."
        )
    settings = from_arguments(RetrievalOptions, **options)
    reference = retrieve_with(ds, settings)
    _refuse_if_none_fitted(reference["status"], settings)
    return perturb_with(ds, reference, settings, members, noise, seed)


def perturb_with(
    ds: xr.Dataset,
    reference: xr.Dataset,
    options: RetrievalOptions,
    members: int,
    noise: tuple[float, float, float] = (0.08, 0.05, 1e-4),
    seed: int = 0,
) -> xr.Dataset:
    """The ensemble around a retrieval that is already made."""

    def disturb(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        u, v, x, y, guess, member = arrays
        draws = np.empty((len(u), 2 * u.shape[1] + 3))
        for row, values in enumerate(np.column_stack([u, v, x, y])):
            content = np.nan_to_num(values).astype(np.float32).view(np.uint32)
            draws[row] = np.random.default_rng([seed, int(member[row]), *content]).normal(size=draws.shape[1])
        on_u, on_v = np.split(noise[0] * draws[:, 3:], 2, axis=1)
        guess = np.maximum(guess + noise[2] * draws[:, 2], guess / 10)
        return u + on_u, v + on_v, x + noise[1] * draws[:, 0], y + noise[1] * draws[:, 1], guess

    if "member" in ds.dims:
        raise InputError(
            "The perturbation ensemble adds a dimension named member, which the dataset already has."
        )
    numbers = np.arange(members, dtype=np.int32)
    disturbed = Levels.of(ds, "The perturbation ensemble").apply(
        disturb,
        [reference["u"], reference["v"]],
        [
            *(reference[name] for name in ("stress_x", "stress_y", "first_guess")),
            xr.DataArray(numbers, {"member": numbers}),
        ],
        {name: (name in ("u", "v"), np.float64) for name in [*_INPUTS, "first_guess"]},
    )
    # The wind speed stays the measured one, so that the same profiles count as weak in every member.
    inputs = disturbed.assign(wind_speed=reference["wind_speed"])
    if "depth" in ds.data_vars:
        inputs["depth"] = ds["depth"]
    return retrieve_with(inputs, options, disturbed["first_guess"]).transpose("member", ...)
