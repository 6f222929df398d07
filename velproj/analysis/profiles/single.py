"""What both methods ask of each profile, and the wind method's fit of one profile at a time."""

import functools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from velproj.analysis.checks import require
from velproj.analysis.profiles.levels import Levels
from velproj.core.constants import WATER_DENSITY, coriolis
from velproj.core.errors import InputError
from velproj.core.flags import ProfileStatus
from velproj.core.variables import describe
from velproj.core.variables.profiles import VARIABLES
from velproj.kernels.profiles.retrieval import Options, Retrieval, retrieve
from velproj.kernels.wind import speed_from_stress
from velproj.settings.profiles import PAPER_DEGREE, RetrievalOptions

EQUATOR_BAND = 2.0  # degrees: nearer, a steady Ekman layer takes over a fortnight to form
LEAST_INFORMATION = 0.5  # of the prior variance of the viscosity, removed by the data at the best level
LEAST_EXPLAINED = 0.5  # of the current's mean square, explained by the model
INPUTS = ["u", "v", "stress_x", "stress_y"]

_FASTEST_CURRENT, _GREATEST_STRESS = 15.0, 50.0  # m s-1 and Pa: anything more is a fill value
_ON_LEVELS = [
    "eddy_viscosity",
    "eddy_viscosity_relative_error",
    "u_ekman",
    "v_ekman",
    "u_background",
    "v_background",
]
_SCALARS = ["fitted_stress_x", "fitted_stress_y", "relative_error", "first_guess", "cost", "wind_speed"]
OUTPUTS: dict[str, tuple[bool, Any]] = {
    **dict.fromkeys(_ON_LEVELS, (True, np.float64)),
    **dict.fromkeys(_SCALARS, (False, np.float64)),
    **dict.fromkeys(["iterations", "status"], (False, np.int16)),
}


class Screened(NamedTuple):
    """p profiles of b bins, with NaN for whatever a fit must not use."""

    bins: np.ndarray  # (b) m
    current: np.ndarray  # (p, b) complex, m s-1
    levels: np.ndarray  # (p) how many bins lie above the bed and max_depth; 0 if it cannot be fitted
    coriolis: np.ndarray  # (p) s-1
    stress: np.ndarray  # (p) complex, m2 s-2
    wind_speed: np.ndarray  # (p) m s-1
    water_depth: np.ndarray  # (p) m
    first_guess: np.ndarray  # (p) m2 s-1
    status: np.ndarray  # (p) with the reasons for having no fit

    def rows(self, rows: np.ndarray) -> "Screened":
        """Some of the profiles."""
        return Screened(self.bins, *(values[rows] for values in self[1:]))

    def fit_each(self, options: Options) -> Retrieval:
        """The steady fit of each profile."""
        return retrieve(
            self.bins, self.current, self.levels, self.coriolis, self.stress, self.first_guess, options
        )


def retrieve_each(
    ds: xr.Dataset, options: RetrievalOptions, first_guess: xr.DataArray | None = None
) -> xr.Dataset:
    """The wind method, with no test of windows. It flags profiles even if that leaves none."""
    ds, levels, scalars = checked_inputs(ds, options, first_guess)
    fit = functools.partial(_retrieve, levels.depth, options)
    return with_inputs(levels.apply(fit, [ds["u"], ds["v"]], scalars, OUTPUTS), ds)


def _retrieve(bins: np.ndarray, options: RetrievalOptions, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    profiles = screen(bins, options, *arrays)
    return outputs_of(profiles, profiles.fit_each(kernel_options(options)), options)


def checked_inputs(
    ds: xr.Dataset, options: RetrievalOptions, first_guess: xr.DataArray | None = None
) -> tuple[xr.Dataset, Levels, list[Any]]:
    """The dataset, its levels, and the arguments of `screen` that follow u and v."""
    purpose = "The viscosity retrieval"
    if "stress_x" not in ds.variables and "stress_y" not in ds.variables and "u" in ds.variables:
        raise InputError(
            f"{purpose} needs the wind: add stress_x and stress_y, in Pa, as open_wind gives them."
        )
    require(ds, [*INPUTS, "lat"], purpose)
    levels = Levels.of(ds, purpose)
    check_bin_count(levels.depth, options)
    ds = ds.set_coords(["z", "lat"])
    # A depth that varies along z is the depth of the bins, not of the water.
    water = ds["depth"] if "depth" in ds.variables and levels.dim not in ds["depth"].dims else np.inf
    guess = (options.first_guess or np.nan) if first_guess is None else first_guess
    scalars = [ds["stress_x"], ds["stress_y"], ds["lat"], water, ds.get("wind_speed", np.nan), guess]
    return ds, levels, scalars


def with_inputs(result: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    """A result beside its inputs, described."""
    result = result.assign(ds[INPUTS].reset_coords()[INPUTS].data_vars).transpose(..., *ds["u"].dims)
    return describe(result, VARIABLES).drop_attrs(deep=False)


def check_bin_count(depth: np.ndarray, options: RetrievalOptions) -> None:
    """Refuse levels of which too few lie between min_depth and max_depth for any fit."""
    count = int(((depth >= options.min_depth) & (depth <= (options.max_depth or np.inf))).sum())
    least = kernel_options(options).least_bins()
    if count < least:
        where = "" if count == depth.size else " between min_depth and max_depth"
        raise InputError(f"Too few bins: the profiles have {count}{where}, and the retrieval needs {least}.")


def kernel_options(options: RetrievalOptions) -> Options:
    """The settings in the kernels' units."""
    return Options(
        stress_error=options.stress_error / WATER_DENSITY,
        velocity_error=options.velocity_error or np.nan,
        smoothing=options.smoothing,
        degree=options.degree,
        joint=options.background == "joint",
        refit_degree=PAPER_DEGREE if options.background_degree is None else None,
    )


def screen(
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
) -> Screened:
    """Leave out the bins and the profiles that cannot be fitted."""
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
        "too_few_bins": used.sum(axis=1) < kernel_options(options).least_bins(),
        "no_wind": ~has_wind,
        "near_equator": ~(np.abs(lat) >= EQUATOR_BAND),
    }
    fitted = ~np.any(list(faults.values()), axis=0)
    status = ProfileStatus.COMPUTED + _bits(faults)
    forcing = coriolis(lat), stress / WATER_DENSITY, wind_speed
    return Screened(bins, current, levels * fitted, *forcing, water_depth, first_guess, status)


def outputs_of(profiles: Screened, fit: Retrieval, options: RetrievalOptions) -> tuple[np.ndarray, ...]:
    """A fit as the arrays that `OUTPUTS` names."""
    fitted, used = np.isfinite(fit.cost), np.isfinite(profiles.current + fit.ekman)
    flags = {
        "weak_wind": (profiles.wind_speed <= options.weak_wind) & (options.method == "wind"),
        "unconstrained": fitted & ~(fit.information >= LEAST_INFORMATION),
        "poor_fit": fitted & ~(fit.explained >= LEAST_EXPLAINED),
        "not_converged": fitted & ~fit.converged,
    }
    misfit = np.where(used, np.abs(fit.ekman + fit.background - profiles.current) ** 2, 0).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        error = np.sqrt(misfit / np.where(used, np.abs(profiles.current) ** 2, 0).sum(axis=1))
    return (
        *(fit.viscosity, fit.relative_error, fit.ekman.real, fit.ekman.imag),
        *(fit.background.real, fit.background.imag),
        *(fit.stress.real * WATER_DENSITY, fit.stress.imag * WATER_DENSITY),
        *(np.where(np.isfinite(error), error, np.nan), fit.first_guess, fit.cost, profiles.wind_speed),
        *(fit.iterations, profiles.status + _bits(flags)),
    )


def _bits(flags: dict[str, np.ndarray]) -> np.ndarray:
    return np.sum([ProfileStatus[name.upper()] * flag for name, flag in flags.items()], axis=0)
