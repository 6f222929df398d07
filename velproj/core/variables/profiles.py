"""The variables of the ADCP job. The store holds those of a window under names that begin with window_."""

from dataclasses import replace

from velproj.core.flags import ProfileStatus
from velproj.core.variables import Table, Variable

COUNTED_FLAGS = ("weak_wind", "unconstrained", "poor_fit", "no_better_than_null", "sheared_background")

_VISCOSITY = "m2 s-1"
_SCORE = "Rms difference over the mixed layer, relative to the rms of the retrieval."
_NULL = (
    "The window's cost under that null less its real cost: the logarithm of a likelihood ratio. "
    "Missing where there was no such null."
)
_LIMIT = "From chi-squared for the wind method, and from the fit's posterior error for the joint method."

_OF_BOTH: Table = {
    "u": Variable("m s-1", "observed eastward current", "eastward_sea_water_velocity"),
    "v": Variable("m s-1", "observed northward current", "northward_sea_water_velocity"),
    "stress_x": Variable("Pa", "given eastward wind stress", "surface_downward_eastward_stress"),
    "stress_y": Variable("Pa", "given northward wind stress", "surface_downward_northward_stress"),
    "wind_speed": Variable("m s-1", "wind speed at 10 m", "wind_speed"),
    "eddy_viscosity": Variable(_VISCOSITY, "vertical eddy viscosity", "ocean_vertical_momentum_diffusivity"),
    "fitted_stress_x": Variable("Pa", "fitted eastward wind stress"),
    "fitted_stress_y": Variable("Pa", "fitted northward wind stress"),
    "u_ekman": Variable("m s-1", "eastward Ekman current"),
    "v_ekman": Variable("m s-1", "northward Ekman current"),
    "u_background": Variable("m s-1", "eastward background current"),
    "v_background": Variable("m s-1", "northward background current"),
    "relative_error": Variable(
        "1",
        "relative error of the Ekman and background currents together",
        comment="Rms misfit over the rms observed current: the root of Eq. 5 of Sentchev et al. (2023).",
    ),
    "status": Variable(
        None,
        "state of the retrieval",
        comment="0 is not computed; 1 is computed with no flag.",
        flag_masks=ProfileStatus,
    ),
    "null_score_hemisphere": Variable("1", "score against the wrong hemisphere", comment=_NULL),
    "null_score_reversed": Variable("1", "score against the reversed wind", comment=_NULL),
    "null_score_turned": Variable("1", "score against the wind turned by 45 degrees", comment=_NULL),
    "null_score_shifted": Variable("1", "score against the winds of 1 to 6 days before", comment=_NULL),
    "background_effect": Variable(
        "1",
        "typical factor by which the eddy viscosity changes if the background has one more degree",
        comment="1 where that degree does not improve the fit.",
    ),
}

_OF_PROFILE: Table = {
    "z": Variable("m", "height above the sea surface", "height", positive="up"),
    "ping_count": Variable("1", "number of pings with data that were averaged into the profile"),
    "time_offset": Variable("s", "mean time of the profile's pings, after the start of its interval"),
    "eddy_viscosity_relative_error": Variable(
        "1",
        "posterior standard error of the eddy viscosity, over its value",
        comment="It takes the method's momentum balance as true.",
    ),
    "first_guess": Variable(_VISCOSITY, "first guess of the eddy viscosity, as a mean over depth"),
    "cost": Variable("1", "value of the cost function at the optimum"),
    "iterations": Variable("1", "number of Gauss-Newton steps"),
    "member": Variable("1", "member of the perturbation ensemble", "realization"),
    "window": Variable(None, "start of the averaging window (UTC)"),
    "transect": Variable(None, "start of the transect (UTC)"),
    "temperature": Variable("degree_Celsius", "in situ temperature", "sea_water_temperature"),
    "salinity": Variable("1", "practical salinity", "sea_water_practical_salinity"),
    "potential_density": Variable(
        "kg m-3", "potential density at the surface", "sea_water_potential_density"
    ),
    "wind_class": Variable("m s-1", "lower edge of the class of wind speed"),
    "fitted_stress": Variable("Pa", "magnitude of the fitted wind stress"),
    **{
        f"fraction_{flag}": Variable("1", f"share of the fitted profiles that are flagged {flag}")
        for flag in COUNTED_FLAGS
    },
}

_OF_WINDOW: Table = {
    "duration": Variable("s", "length of time"),
    "profile_count": Variable("1", "number of profiles in the mean"),
    "eddy_viscosity_std": Variable(_VISCOSITY, "standard deviation of the eddy viscosity among the profiles"),
    "eddy_viscosity_error": Variable(
        _VISCOSITY,
        "standard error of the mean eddy viscosity",
        comment="From the profiles' scatter for the wind method; the posterior error for the joint method.",
    ),
    "eddy_viscosity_lower": Variable(
        _VISCOSITY, "lower confidence limit of the mean eddy viscosity", comment=_LIMIT
    ),
    "eddy_viscosity_upper": Variable(
        _VISCOSITY, "upper confidence limit of the mean eddy viscosity", comment=_LIMIT
    ),
    "eddy_viscosity_spread": Variable(
        _VISCOSITY, "standard deviation of the mean eddy viscosity in the perturbation ensemble"
    ),
    "fitted_stress": _OF_PROFILE["fitted_stress"],
    "fitted_stress_std": Variable(
        "Pa", "standard deviation of the fitted stress's magnitude among the profiles"
    ),
    "ekman_speed": Variable("m s-1", "speed of the Ekman current at the top level"),
    "ekman_speed_std": Variable("m s-1", "standard deviation of ekman_speed among the profiles"),
    "ekman_angle": Variable("degree", "angle of the Ekman current at the top level, clockwise from the wind"),
    "bulk_stress": Variable("Pa", "wind stress by the bulk formula of Sentchev et al. (2023)"),
    "stress_ratio": Variable("1", "fitted stress over bulk stress"),
    "weber_speed": Variable("m s-1", "surface current of Weber (1983), 27 u*"),
    "speed_ratio": Variable("1", "ekman_speed over weber_speed"),
    "mixed_layer_depth": Variable(
        "m", "depth of the mixed layer", comment="The last level of a cast that is mixed throughout."
    ),
    "mixed_layer_viscosity": Variable(_VISCOSITY, "mean eddy viscosity in the mixed layer"),
    "max_viscosity": Variable(_VISCOSITY, "greatest eddy viscosity in the mixed layer"),
    "kpp_viscosity": Variable(_VISCOSITY, "eddy viscosity of the neutral K-profile parameterisation"),
    "kpp_error": Variable("1", "error of kpp_viscosity", comment=_SCORE),
    "buoyancy_frequency_squared": Variable(
        "s-2", "square of the buoyancy frequency", "square_of_brunt_vaisala_frequency_in_sea_water"
    ),
    "richardson_number": Variable("1", "gradient Richardson number", "richardson_number_in_sea_water"),
    "pp_viscosity": Variable(_VISCOSITY, "Pacanowski-Philander viscosity with stock coefficients"),
    "pp_error": Variable("1", "error of pp_viscosity", comment=_SCORE),
    "pp_fitted_viscosity": Variable(_VISCOSITY, "Pacanowski-Philander viscosity with fitted coefficients"),
    "pp_fitted_error": Variable("1", "error of pp_fitted_viscosity", comment=_SCORE),
    "pp_background": Variable(_VISCOSITY, "fitted Pacanowski-Philander background viscosity nu_b"),
    "pp_neutral": Variable(_VISCOSITY, "fitted Pacanowski-Philander neutral viscosity nu_0"),
    "pp_alpha": Variable("1", "fitted Pacanowski-Philander coefficient a"),
    "pp_power": Variable("1", "fitted Pacanowski-Philander power n"),
}

VARIABLES: Table = {
    **_OF_BOTH,
    **_OF_PROFILE,
    **_OF_WINDOW,
    **{
        f"window_{name}": replace(variable, long_name=f"{variable.long_name}, for the window")
        for name, variable in {**_OF_BOTH, **_OF_WINDOW}.items()
    },
}
