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
    "slope_x_error": Variable("1", "standard error of the eastward slope"),
    "slope_y_error": Variable("1", "standard error of the northward slope"),
    "eddy_viscosity_error": Variable("m2 s-1", "standard error of the eddy viscosity"),
    "mean_u_error": Variable("m s-1", "standard error of the depth-mean eastward current"),
    "mean_v_error": Variable("m s-1", "standard error of the depth-mean northward current"),
    "u_profile": Variable("m s-1", "projected eastward current", "eastward_sea_water_velocity"),
    "v_profile": Variable("m s-1", "projected northward current", "northward_sea_water_velocity"),
    "sigma": Variable(
        "1", "height as a fraction of the depth: 0 at the surface, -1 at the bed", positive="up"
    ),
    "case": Variable(None, "case of the sensitivity study"),
    **{
        f"momentum_{term}_{axis}": Variable(
            "m s-2",
            f"{direction} {meaning} at the measurement depth",
            comment="tendency + advection + coriolis = pressure + friction",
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
