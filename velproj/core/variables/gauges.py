"""Tide gauges and their harmonic constants, as they are read."""

from velproj.core.variables import Table, Variable

VARIABLES: Table = {
    "water_level": Variable("m", "water level", "water_surface_height_above_reference_datum"),
    "station": Variable(None, "station id"),
    "station_name": Variable(None, "station name"),
    "constituent": Variable(None, "tidal constituent"),
    "amplitude": Variable("m", "amplitude of the constituent"),
    "phase": Variable("degree", "Greenwich phase lag of the constituent"),
    "speed": Variable("degree h-1", "angular speed of the constituent"),
}
