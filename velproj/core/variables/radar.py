"""The variables of `/radar`."""

from velproj.core.variables import Table, Variable

VARIABLES: Table = {
    "u": Variable("m s-1", "eastward surface current", "surface_eastward_sea_water_velocity"),
    "v": Variable("m s-1", "northward surface current", "surface_northward_sea_water_velocity"),
    "u_error": Variable("m s-1", "standard error of the eastward surface current"),
    "v_error": Variable("m s-1", "standard error of the northward surface current"),
    "dilution_u": Variable("1", "dilution of precision of the eastward surface current"),
    "dilution_v": Variable("1", "dilution of precision of the northward surface current"),
    "density": Variable("kg m-3", "surface density", "sea_water_density"),
}
