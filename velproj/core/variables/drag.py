"""The variables of /gauges and /drag, and of the model's grid and forward runs."""

from velproj.core.flags import DayStatus, GaugeStatus, YesNo
from velproj.core.variables import COMMON, Table, Variable

GRID: Table = {
    "depth": COMMON["depth"],
    "wet_fraction": Variable("1", "share of the cell that is the basin's water"),
    "mouth_position": Variable("1", "position along the open boundary", comment="NaN in all other cells."),
    "water_lat": Variable("degree", "latitude of the centroid of the cell's water"),
    "water_lon": Variable("degree", "longitude of the centroid of the cell's water"),
    "east_face_depth": Variable("m", "mean depth of the wet part of the cell's east face"),
    "east_face_fraction": Variable("1", "share of the cell's east face that is open"),
    "north_face_depth": Variable("m", "mean depth of the wet part of the cell's north face"),
    "north_face_fraction": Variable("1", "share of the cell's north face that is open"),
}

SIMULATION: Table = {
    "water_level": Variable("m", "water level"),
    "mean_u": Variable("m s-1", "depth-mean eastward current", "barotropic_eastward_sea_water_velocity"),
    "mean_v": Variable("m s-1", "depth-mean northward current", "barotropic_northward_sea_water_velocity"),
    "bed_stress_x": Variable("Pa", "eastward stress of the water on the bed"),
    "bed_stress_y": Variable("Pa", "northward stress of the water on the bed"),
    "slope_x": Variable("1", "eastward slope of the sea surface"),
    "slope_y": Variable("1", "northward slope of the sea surface"),
}

_SKILL = {
    "rms": ("m", "root-mean-square misfit"),
    "relative_error": ("percent", "relative average error E"),
    "correlation": ("1", "correlation of modelled and observed level"),
}
RUNS = {"": "fitted model", "_constant_drag": "c_D = 0.002", "_first_guess": "first-guess n and alpha"}

#: In place of the entries below, where the levels come from harmonic constants.
PREDICTED: Table = {
    "water_level": Variable("m", "hourly tide predicted from harmonic constants, about mean sea level"),
    "water_level_observed": Variable(
        "m",
        "tide predicted from harmonic constants, less the datum offset",
        comment="It includes water_level_added.",
    ),
}

VARIABLES: Table = {
    **GRID,
    "day": Variable(None, "start of the day (UTC)", "time"),
    "reference_depth": Variable("m", "water depth at which the drag coefficient is given"),
    "station": Variable(None, "station id"),
    "station_name": Variable(None, "station name"),
    "station_lat": Variable("degrees_north", "latitude of the station", "latitude"),
    "station_lon": Variable("degrees_east", "longitude of the station", "longitude"),
    "wind_node": Variable("1", "wind node, counted from the mouth's end of the bay"),
    "node_lat": Variable("degrees_north", "latitude of the wind node", "latitude"),
    "node_lon": Variable("degrees_east", "longitude of the wind node", "longitude"),
    "constituent": Variable(None, "tidal constituent"),
    "water_level": Variable("m", "hourly water level after quality control, on the gauge's own datum"),
    "distance_to_water": Variable("m", "distance from the station to the nearest wet cell"),
    "on_grid": Variable(
        None, "whether the station is near enough to the basin to be used", flag_values=YesNo
    ),
    "assimilated": Variable(None, "whether the station is fitted, or only compared", flag_values=YesNo),
    "drives_mouth": Variable(None, "whether this is a boundary station", flag_values=YesNo),
    "drag_coefficient": Variable("1", "bottom drag coefficient", comment="c_D = g n^2 / h^(2 alpha)."),
    "drag_coefficient_error": Variable("1", "standard error of the bottom drag coefficient"),
    "roughness_length": Variable(
        "m", "bed roughness length", comment="z0 in c_D = 0.16 / (ln(h / z0) - 1)^2."
    ),
    "manning_n": Variable("1", "Manning's n", comment="For depths in m and g in m s-2."),
    "alpha": Variable("1", "exponent of depth in the Chezy coefficient"),
    "alpha_error": Variable("1", "standard error of alpha"),
    "mouth_gain": Variable("1", "fitted gain of the tide from the boundary station to the mouth"),
    "mouth_lag": Variable("s", "fitted lag of the tide at the mouth behind the boundary station"),
    "mouth_level": Variable("m", "modelled level, averaged across the mouth"),
    "wind_stress_x": Variable("Pa", "daily mean eastward wind stress", "surface_downward_eastward_stress"),
    "wind_stress_y": Variable("Pa", "daily mean northward wind stress", "surface_downward_northward_stress"),
    "wind_stress_along": Variable(
        "Pa", "daily mean wind stress up the bay", comment="Toward the group's attribute bay_axis_bearing."
    ),
    "wind_stress_along_observed": Variable("Pa", "daily mean stress of the observed wind up the bay"),
    "wind_u": Variable("m s-1", "eastward wind that gives the daily stress with a drag coefficient of 0.002"),
    "wind_v": Variable(
        "m s-1", "northward wind that gives the daily stress with a drag coefficient of 0.002"
    ),
    "hourly_wind_stress_x": Variable("Pa", "eastward wind stress in the hour that starts at this time"),
    "hourly_wind_stress_y": Variable("Pa", "northward wind stress in the hour that starts at this time"),
    "wind_speed_observed": Variable(
        "m s-1",
        "daily mean speed of the observed wind at 10 m",
        comment="The mean over the wind nodes, from the hourly stress and the drag law.",
    ),
    "wind_class": Variable("m s-1", "lower edge of the class of daily mean observed wind speed"),
    "weather_unchecked": Variable(
        None,
        "whether wind or the mouth's level was fitted to fewer than two gauges besides the boundary station",
        comment="They then take up the model's faults too, so the drag's error is found without them.",
        flag_values=YesNo,
    ),
    "wind_coverage": Variable("1", "share of the day for which observed wind was the first guess"),
    "iterations": Variable("1", "quasi-Newton iterations"),
    "observation_count": Variable("1", "hourly levels fitted"),
    "status": Variable(None, "what became of the day's fit", flag_values=DayStatus),
    "gauge_status": Variable(None, "state of the gauge's record", flag_values=GaugeStatus),
    "datum_offset": Variable("m", "offset taken from the gauge's levels"),
    "spring_neap_phase": Variable(
        "degree", "phase of the spring-neap cycle at noon: 0 at springs, 180 at neaps"
    ),
    "spring_neap": Variable("degree", "phase of the spring-neap cycle: 0 at springs, 180 at neaps"),
    "good_fraction": Variable("1", "share of the computed days whose status is good"),
    "tidal_range": Variable("m", "range of the day's tide at the mouth"),
    "water_level_observed": Variable(
        "m",
        "observed or predicted level, less the gauge's datum offset",
        comment="It includes water_level_added.",
    ),
    "water_level_added": Variable(
        "m",
        "the model's other constituents, added to a predicted tide",
        comment="From a run with steady drag. NaN where nothing was added.",
    ),
    "water_level_model": Variable("m", "level of the fitted model"),
    "water_level_constant_drag": Variable("m", "level of the unfitted model with c_D = 0.002"),
    "water_level_first_guess": Variable("m", "level of the unfitted model with the first-guess n and alpha"),
    **{
        f"{prefix}{score}{suffix}": Variable(units, f"{meaning}{span}: {run}")
        for score, (units, meaning) in _SKILL.items()
        for suffix, run in RUNS.items()
        for prefix, span in (("", " over the record"), ("daily_", " over the day"))
    },
    "cotidal_amplitude": Variable("m", "amplitude of the modelled tide"),
    "cotidal_phase": Variable("degree", "Greenwich phase lag of the modelled tide"),
}
