"""What follows from a period's means of a projection: the method's error in each, and the momentum budget."""

import numpy as np
import xarray as xr

from velproj.core.constants import GRAVITY, WATER_DENSITY, coriolis
from velproj.core.variables.climatology import VARIABLES

Statistics = dict[str, xr.Variable]

_OWN = "method's own standard error in the "
TERMS = ("pressure", "coriolis", "wind", "bed", "residual")
#: The method's error in a mean, as shares of the mean's size and of the samples' deviation.
#: `python -m benchmarks.projection_errors --fit` finds them.
MEAN_ERRORS: dict[str, dict[str, tuple[float, float]]] = {
    "modal": {
        "slope": (0.541, 0.00751),
        "mean current": (0.319, 0.0117),
        "bed stress": (0.503, 0),
        "viscosity": (0.559, 0),
        "dissipation": (0.571, 0),
    },
    "column": {
        "slope": (0.431, 0),
        "mean current": (0.186, 0.0286),
        "bed stress": (0.488, 0),
        "viscosity": (0.548, 0),
        "dissipation": (0.516, 0),
    },
    "turbulent": {
        "slope": (0.108, 0.0223),
        "mean current": (0.0715, 0.0168),
        "bed stress": (0.168, 0.0318),
        "viscosity": (0.131, 0.345),
        "dissipation": (0.157, 0.139),
    },
}
# For each row of that table, the quantities that have its error. Those in one tuple make a vector.
_SHARING: dict[str, list[tuple[str, ...]]] = {
    "slope": [("slope_x", "slope_y"), ("along_shelf_slope", "cross_shelf_slope"), ("slope_magnitude",)],
    "mean current": [
        ("mean_u", "mean_v"),
        ("along_shelf_current", "cross_shelf_current"),
        ("u_profile", "v_profile"),
    ],
    "bed stress": [("bed_stress_x", "bed_stress_y"), ("bed_stress",)],
    "viscosity": [("eddy_viscosity",), ("viscosity_profile",)],
    "dissipation": [("dissipation",), ("dissipation_rate",)],
}
# The energy budget has no truth of its own but its dissipation, whose error the terms that balance it share.
_LIKE_DISSIPATION = (
    "pressure_work",
    "wind_work",
    "energy_tendency",
    "energy_flux_divergence",
    "energy_residual",
)


def method_errors(statistics: Statistics, method: str | None) -> Statistics:
    """`NAME_method_error` for each mean that has one."""
    errors: dict[str, np.ndarray] = {}
    for row, (of_mean, of_deviation) in MEAN_ERRORS.get(method or "", {}).items():
        for names in (
            names for names in _SHARING[row] if all(f"{name}_mean" in statistics for name in names)
        ):
            size, spread = (
                sum(statistics[f"{name}_{kind}"].values ** 2 for name in names) for kind in ("mean", "std")
            )
            errors |= dict.fromkeys(names, (of_mean**2 * size + of_deviation**2 * spread) ** 0.5)
    if "dissipation" in errors:
        errors |= {name: errors["dissipation"] for name in _LIKE_DISSIPATION if f"{name}_mean" in statistics}
    return {
        f"{name}_method_error": method_error_of(statistics[f"{name}_mean"], own)
        for name, own in errors.items()
    }


def method_error_of(mean: xr.Variable, error: np.ndarray, **attrs: str) -> xr.Variable:
    """The method's error in a mean, with its name and units."""
    units = {key: value for key, value in mean.attrs.items() if key == "units"}
    return xr.Variable(mean.dims, error, {"long_name": _OWN + mean.attrs["long_name"]} | units | attrs)


@np.errstate(divide="ignore", invalid="ignore")
def momentum_budget(statistics: Statistics, depth: np.ndarray, lat: np.ndarray) -> Statistics:
    """The mean forces on the water column for each unit of its mass, on `term`. They add up to zero."""
    per_mass, f, found = 1 / (WATER_DENSITY * depth), coriolis(lat), {}
    for axis, across, turning in (("x", "mean_v", f), ("y", "mean_u", -f)):
        sources = {
            f"slope_{axis}": -GRAVITY,
            across: turning,
            f"stress_{axis}": per_mass,
            f"bed_stress_{axis}": -per_mass,
        }
        if not all(f"{name}_mean" in statistics for name in sources):
            return {}
        attrs = VARIABLES[f"momentum_budget_{axis}"].attrs(np.dtype("f4"))
        for kind, words in (
            ("mean", ""),
            ("sem", "standard error of the "),
            ("method_error", _OWN),
        ):
            if f"slope_{axis}_{kind}" not in statistics:
                continue
            blank = 0 * statistics[f"stress_{axis}_mean"]  # the wind is given, not inferred
            terms = np.stack(
                [statistics.get(f"{name}_{kind}", blank).values * scale for name, scale in sources.items()]
            )
            terms = np.vstack(
                [terms, -terms.sum(axis=0)]
                if kind == "mean"
                else [abs(terms), np.sqrt((terms**2).sum(axis=0))]
            )
            found[f"momentum_budget_{axis}_{kind}"] = xr.Variable(
                ("term", "cell"), terms.astype(np.float32), attrs | {"long_name": words + attrs["long_name"]}
            )
    return found
