"""The retrieval of viscosity from current profiles, its forward model, and its perturbation ensemble."""

from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.checks import require
from velproj.analysis.entry import takes_datasets
from velproj.analysis.profiles.averaging import interval_starts, labels_of
from velproj.analysis.profiles.levels import Levels
from velproj.analysis.profiles.single import EQUATOR_BAND, INPUTS, kernel_options, retrieve_each
from velproj.analysis.profiles.windows import retrieve_windows
from velproj.core.constants import WATER_DENSITY, coriolis
from velproj.core.errors import ConfigError, InputError
from velproj.core.flags import ProfileStatus
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.kernels.profiles.retrieval import forward
from velproj.settings.profiles import LEAST_JOINT_HOURS, RetrievalOptions
from velproj.settings.tables import from_arguments


@takes_datasets
def retrieve_viscosity(
    ds: xr.Dataset,
    *,
    method: str = "wind",
    window: Any = None,
    by: str | xr.DataArray | None = None,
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
    """Fit eddy-viscosity profiles to current profiles, and test the fits against wrong forcing.

    Args:
        ds: `u` and `v` on `z` (m, negative down; any spacing, with NaN for missing bins), `stress_x` and
            `stress_y` (Pa) and `lat`, with any other dimensions. Optional: `wind_speed`, water `depth`.
        method: "wind" fits a steady Ekman spiral and a wind stress to each profile (Sentchev et al. 2023).
            "joint" fits the tidal and the wind-driven shear of each window with one viscosity profile. It is
            the more accurate, and needs a mooring and its `depth`.
        window: A length of time. Each window is tested against the nulls and for a sheared background. By
            default it is "12h" for "joint", and for "wind" nothing is tested.
        by: In place of `window`, a label for each time, as from `find_transects`, or the name of a
            coordinate of labels.
        background: Fit the background current "joint"ly with the viscosity, or "after" it, as the paper does.
            With "after", a uniform current of a few cm/s spoils the viscosity.
        background_degree: The degree of the background's polynomial in depth. By default it is the paper's
            cubic through what the spiral leaves, and "joint" fits only a uniform current with the viscosity.
            With method "joint" it is the degree of a steady pressure gradient, by default 0.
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
        With windows, each profile also has its window's `null_score_` variables and `background_effect`.
    """
    options = from_arguments(
        RetrievalOptions,
        method=method,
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
    if window is not None and by is not None:
        raise ConfigError("Give only one of window and by.")
    if by is not None:
        result = retrieve_windows(ds, options, labels_of(ds, by))
    elif window is not None or method == "joint":
        starts = interval_starts(ds, "12h" if window is None else window, "window")
        result = retrieve_windows(ds, options, xr.DataArray(starts, dims=ds["time"].dims))
    else:
        result = retrieve_each(ds, options)
    _refuse_if_none_fitted(result["status"], options)
    return result


def _refuse_if_none_fitted(status: xr.DataArray, options: RetrievalOptions) -> None:
    if status.chunks or not status.size:
        return
    if (status & ProfileStatus.NO_WIND).all():
        raise InputError(
            "There is no wind for any profile: stress_x or stress_y is missing at all their times."
        )
    if (status & ProfileStatus.TOO_FEW_BINS).all():
        least = kernel_options(options).least_bins()
        raise InputError(f"Too few bins: no profile has the {least} with data that the retrieval needs.")
    if options.method == "joint" and (status & ProfileStatus.TOO_FEW_PROFILES).all():
        raise InputError(
            f"No window has the {LEAST_JOINT_HOURS:g} hours of profiles, at most 3 hours apart and with wind "
            'and a water depth, that method "joint" needs.'
        )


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
    if settings.method != "wind":
        raise ConfigError('The perturbation ensemble applies only to method = "wind".')
    reference = retrieve_each(ds, settings)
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
        {name: (name in ("u", "v"), np.float64) for name in [*INPUTS, "first_guess"]},
    )
    # The wind speed stays the measured one, so that the same profiles count as weak in every member.
    inputs = disturbed.assign(wind_speed=reference["wind_speed"])
    if "depth" in ds.data_vars:
        inputs["depth"] = ds["depth"]
    return retrieve_each(inputs, options, disturbed["first_guess"]).transpose("member", ...)
