"""Wind at 10 m, its stress, and air pressure."""

from velproj.core.variables import Table, Variable

VARIABLES: Table = {
    "wind_u": Variable("m s-1", "eastward wind at 10 m", "eastward_wind"),
    "wind_v": Variable("m s-1", "northward wind at 10 m", "northward_wind"),
    "wind_speed": Variable("m s-1", "wind speed at 10 m", "wind_speed"),
    "stress_x": Variable("Pa", "eastward wind stress", "surface_downward_eastward_stress"),
    "stress_y": Variable("Pa", "northward wind stress", "surface_downward_northward_stress"),
    "air_pressure": Variable("Pa", "air pressure", "air_pressure"),
}

CALM = (
    "[wind] calm = true leaves out the wind's stress, its work and its mixing. The wind-driven part of the "
    "surface current is then taken for one that a slope drives to the bed, which biases the slope, the "
    "depth-mean current and the bed stress, and their seasonal cycles. The stated errors do not cover this."
)
