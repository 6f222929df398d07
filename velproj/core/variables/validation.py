"""The scores of `velproj validate`. They are not part of the store, but can be saved as NetCDF."""

from dataclasses import replace

from velproj.core.variables import Table, Variable

_SPEED = "m s-1"

_CURRENT_SCORES = {
    "rms_error": Variable(_SPEED, "rms of the vector error"),
    "speed_bias": Variable(_SPEED, "mean of estimated less observed speed"),
    "speed_rms_error": Variable(_SPEED, "rms error of speed"),
    "direction_rms_error": Variable("degree", "rms error of direction, weighted by observed speed squared"),
    "correlation": Variable("1", "magnitude of the complex correlation"),
    "veering": Variable("degree", "angle of the complex correlation: estimate anticlockwise of observation"),
    "count": Variable("1", "number of samples compared"),
}

VARIABLES: Table = {
    **_CURRENT_SCORES,
    **{
        f"overall_{name}": replace(score, long_name=f"{score.long_name}, over all levels")
        for name, score in _CURRENT_SCORES.items()
    },
    "level_depth": Variable("m", "mean depth of the level below the surface", "depth", positive="down"),
    "u_observed": Variable(_SPEED, "observed eastward current, filtered"),
    "v_observed": Variable(_SPEED, "observed northward current, filtered"),
    "u_estimated": Variable(_SPEED, "estimated eastward current"),
    "v_estimated": Variable(_SPEED, "estimated northward current"),
    "viscosity_z": Variable("m", "height of the retrieved viscosity above the surface", positive="up"),
    "viscosity_observed": Variable("m2 s-1", "mean eddy viscosity retrieved from the profiler"),
    "viscosity_estimated": Variable(
        "m2 s-1", "mean eddy viscosity of the projection", comment="Only the turbulent method has a profile."
    ),
    "mean_viscosity_observed": Variable("m2 s-1", "retrieved eddy viscosity, mean over its levels and times"),
    "mean_viscosity_estimated": Variable(
        "m2 s-1",
        "eddy viscosity of the projection at the same times",
        comment="The mean over the profiler's levels by the turbulent method, and else over the whole depth.",
    ),
    "viscosity_ratio": Variable("1", "mean_viscosity_estimated over mean_viscosity_observed"),
    "viscosity_correlation": Variable("1", "correlation in time of the logarithms of the two viscosities"),
    "viscosity_count": Variable("1", "number of times at which the viscosities are compared"),
    "calibrated_value": Variable(None, "setting fitted to the whole record"),
    "starting_value": Variable(None, "setting before calibration"),
    "fold_value": Variable(None, "setting fitted with this fold left out"),
    "fold_rms_error": Variable(_SPEED, "rms of the vector error within this fold"),
    "level_difference_observed": Variable("m", "level at the first gauge less the second, less its mean"),
    "level_difference_fitted": Variable("m", "fitted level difference, less its mean"),
    "level_rms_observed": Variable("m", "rms of the observed level difference"),
    "level_rms_error": Variable("m", "rms of fitted less observed level difference"),
    "level_correlation": Variable("1", "correlation of the fitted and observed level differences"),
    "level_gain": Variable("1", "slope of the regression of the fitted level difference on the observed"),
    "fraction_within_error": Variable("1", "fraction of samples whose error bar reaches the observation"),
    "m2_amplitude_observed": Variable("m", "M2 amplitude of the observed level difference"),
    "m2_amplitude_fitted": Variable("m", "M2 amplitude of the fitted level difference"),
    "m2_phase_lag": Variable("degree", "lag of the fitted level difference behind the observed, at M2"),
    "cell_distance": Variable("m", "distance from the gauge to the cell that stands for it"),
}
