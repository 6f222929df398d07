"""The results of velocity projection."""

from velproj.core.flags import ProjectionStatus
from velproj.core.variables import Variable

_DIRECTIONS = {"x": "eastward", "y": "northward"}
_MOMENTUM = {
    "tendency": "local acceleration",
    "advection": "advective acceleration",
    "coriolis": "Coriolis term",
    "pressure": "pressure-gradient force",
    "friction": "frictional force",
}
_BUDGET = (
    "energy_tendency + energy_flux_divergence = pressure_work + wind_work - dissipation + energy_residual"
)
INPUT_ERROR = "Input noise alone, in the current and the wind. The method's own error is left out."
_TOTAL_ERROR = (
    "The root sum of squares of two parts: input noise, in the current and the wind, and the method's own "
    "error, calibrated on synthetic water columns. The method's error does not shrink in a mean over time."
)
_WITH_ERRORS = (
    ("slope_x", "1", "eastward slope"),
    ("slope_y", "1", "northward slope"),
    ("eddy_viscosity", "m2 s-1", "eddy viscosity"),
    ("mean_u", "m s-1", "depth-mean eastward current"),
    ("mean_v", "m s-1", "depth-mean northward current"),
    ("bed_stress_x", "Pa", "eastward bed stress"),
    ("bed_stress_y", "Pa", "northward bed stress"),
    ("dissipation", "W m-2", "dissipation"),
    ("u_profile", "m s-1", "projected eastward current"),
    ("v_profile", "m s-1", "projected northward current"),
)

VARIABLES = {
    "slope_x": Variable("1", "eastward slope of the sea surface", averaged=True),
    "slope_y": Variable("1", "northward slope of the sea surface", averaged=True),
    "eddy_viscosity": Variable(
        "m2 s-1", "vertical eddy viscosity, depth mean", "ocean_vertical_momentum_diffusivity", averaged=True
    ),
    "mean_u": Variable(
        "m s-1", "depth-mean eastward current", "barotropic_eastward_sea_water_velocity", averaged=True
    ),
    "mean_v": Variable(
        "m s-1", "depth-mean northward current", "barotropic_northward_sea_water_velocity", averaged=True
    ),
    "bed_stress_x": Variable("Pa", "eastward stress of the water on the bed", averaged=True),
    "bed_stress_y": Variable("Pa", "northward stress of the water on the bed", averaged=True),
    "dissipation": Variable("W m-2", "depth-integrated dissipation of kinetic energy", averaged=True),
    "energy_tendency": Variable("W m-2", "rate of change of depth-integrated kinetic energy", averaged=True),
    "energy_flux_divergence": Variable(
        "W m-2", "divergence of the depth-integrated flux of kinetic energy", averaged=True
    ),
    "pressure_work": Variable("W m-2", "rate of work by the pressure gradient", averaged=True),
    "wind_work": Variable("W m-2", "rate of work by the wind stress", averaged=True),
    "energy_residual": Variable(
        "W m-2", "imbalance of the kinetic energy budget", comment=_BUDGET, averaged=True
    ),
    **{
        f"{name}_error": Variable(units, f"standard error of the {meaning}", comment=_TOTAL_ERROR)
        for name, units, meaning in _WITH_ERRORS
    },
    **{
        f"slope_{axis}_input_error": Variable(
            "1", f"standard error of the {direction} slope from input noise alone", comment=INPUT_ERROR
        )
        for axis, direction in _DIRECTIONS.items()
    },
    "buoyancy_frequency": Variable(
        "s-1",
        "buoyancy frequency of the column, from its depth-mean square",
        comment="The background is given or fitted, and the column's own mixing wears it down.",
        averaged=True,
    ),
    "viscosity_profile": Variable(
        "m2 s-1", "vertical eddy viscosity", "ocean_vertical_momentum_diffusivity", averaged=True
    ),
    "dissipation_rate": Variable(
        "W kg-1",
        "dissipation rate of turbulent kinetic energy",
        "specific_turbulent_kinetic_energy_dissipation_in_sea_water",
        comment="As a shear probe measures it. Unlike `dissipation`, it includes what waves put in.",
        averaged=True,
    ),
    "u_profile": Variable(
        "m s-1", "projected eastward current", "eastward_sea_water_velocity", averaged=True
    ),
    "v_profile": Variable(
        "m s-1", "projected northward current", "northward_sea_water_velocity", averaged=True
    ),
    "sigma": Variable(
        "1", "height as a fraction of the depth: 0 at the surface, -1 at the bed", positive="up"
    ),
    "case": Variable(None, "case of the sensitivity study"),
    **{
        f"momentum_{term}_{axis}": Variable(
            "m s-2",
            f"{direction} {meaning} at the measurement depth",
            comment="tendency + advection + coriolis = pressure + friction",
            averaged=True,
        )
        for term, meaning in _MOMENTUM.items()
        for axis, direction in _DIRECTIONS.items()
    },
    "status": Variable(
        None,
        "status of the projection",
        "status_flag",
        comment="0 is not computed. An odd status has a result, and 1 has no caveat.",
        flag_masks=ProjectionStatus,
    ),
}
