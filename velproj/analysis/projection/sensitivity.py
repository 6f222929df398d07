"""The papers' two sensitivity studies."""

import math
from typing import Any

import xarray as xr

from velproj import closures
from velproj.analysis.entry import takes_datasets
from velproj.analysis.projection.datasets import project_options
from velproj.core.errors import ConfigError
from velproj.core.variables import describe
from velproj.core.variables.projection import VARIABLES
from velproj.kernels.projection.modal import Offsets


def _by_case(cases: dict[str, xr.Dataset]) -> xr.Dataset:
    varying = [name for name in cases["standard"].data_vars if name != "depth"]
    joined = xr.concat(
        list(cases.values()), "case", data_vars=varying, coords="minimal", compat="override", join="override"
    )
    return describe(joined.assign_coords(case=list(cases)), VARIABLES)


@takes_datasets
def closure_sensitivity(ds: xr.Dataset, *, factor: float = 2.0, **options: Any) -> xr.Dataset:
    """Project with each term of the viscosity halved and doubled (Marmorino et al. 2004, Table 2 and Fig. 8).

    `ds` and `options` are as for `project`, and so are the results, with a first dimension `case`: standard,
    flow_low, flow_high, wind_low and wind_high. The low cases divide a term by `factor` and the high ones
    multiply it. The `flow_energy` closure has no wind term, and so no wind cases.
    """
    if not 1 < factor < math.inf:
        raise ConfigError(f"factor = {factor!r}: it must be greater than 1.")
    if options.get("eddy_viscosity") is not None:
        raise ConfigError("A fixed viscosity has no closure to vary. Leave `eddy_viscosity` out.")
    cases = {"standard": project_options(ds, options)}
    for term in closures.chosen(options.get("method", "modal"), options.get("closure")).factors:
        for case, scale in (("low", 1 / factor), ("high", factor)):
            changed = {f"{term}_factor": options.get(f"{term}_factor", 1.0) * scale}
            cases[f"{term}_{case}"] = project_options(ds, options | changed)
    return _by_case(cases)


def _with_stress(ds: xr.Dataset, scale: float, degrees: float) -> xr.Dataset:
    """The stress scaled and turned anticlockwise. The wind speed goes as its root."""
    cosine, sine = scale * math.cos(math.radians(degrees)), scale * math.sin(math.radians(degrees))
    x, y = ds["stress_x"], ds["stress_y"]
    speed = {"wind_speed": ds["wind_speed"] * math.sqrt(scale)} if "wind_speed" in ds.variables else {}
    return ds.assign({"stress_x": cosine * x - sine * y, "stress_y": sine * x + cosine * y, **speed})


@takes_datasets
def boundary_sensitivity(
    ds: xr.Dataset,
    *,
    velocity: float = 0.07,
    stress: float = 0.2,
    direction: float = 20.0,
    acceleration: float = 2e-5,
    shear_rate: float = 5e-7,
    **options: Any,
) -> xr.Dataset:
    """Perturb each of the modal method's boundary values in turn (Shen & Evans 2001, section 5.2).

    The default amounts are the paper's: `velocity` (m s-1) in the velocity condition alone, a fraction
    `stress` of the wind stress, `direction` (degrees anticlockwise) of the wind, `acceleration` (m s-2) in
    the momentum condition, and `shear_rate` (s-2) in the shear condition. `ds` and `options` are as for
    `project`.

    The results have a first dimension `case`: standard, then NAME_plus and NAME_minus for velocity_x,
    velocity_y, stress, direction, acceleration_x, acceleration_y, shear_rate_x, shear_rate_y and combined,
    which changes the direction and both components of acceleration and shear rate at once, as in Fig. 9.
    """
    if options.get("method", "modal") != "modal":
        raise ConfigError("Only the modal method has these boundary values. Leave method out.")
    amounts = {"velocity": velocity, "acceleration": acceleration, "shear_rate": shear_rate}
    if not (0 <= stress < 1 and all(map(math.isfinite, (direction, *amounts.values())))):
        raise ConfigError("The perturbations must be finite, and stress a fraction from 0 to below 1.")
    cases = {"standard": project_options(ds, options)}
    for word, sign in (("plus", 1), ("minus", -1)):
        for name, amount in amounts.items():
            for axis, unit in (("x", 1 + 0j), ("y", 1j)):
                offsets = Offsets(**{name: sign * amount * unit})
                cases[f"{name}_{axis}_{word}"] = project_options(ds, options, offsets)
        turned = _with_stress(ds, 1.0, sign * direction)
        both = Offsets(0j, sign * acceleration * (1 + 1j), sign * shear_rate * (1 + 1j))
        cases[f"stress_{word}"] = project_options(_with_stress(ds, 1 + sign * stress, 0.0), options)
        cases[f"direction_{word}"] = project_options(turned, options)
        cases[f"combined_{word}"] = project_options(turned, options, both)
    return _by_case(cases)
