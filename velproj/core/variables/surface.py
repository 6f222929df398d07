"""The variables of the sea-surface fit, which are stored in the projection group."""

from velproj.core.variables import Table, Variable

VARIABLES: Table = {
    "eta": Variable(
        "m",
        "fitted sea-surface height anomaly",
        comment="Each patch has zero mean at each time. A difference between two patches is undefined.",
        averaged=True,
    ),
    "eta_relative_error": Variable(
        "1", "misfit of the fitted surface's slope", comment="|fitted - projected slope| / slope_rms"
    ),
    "eta_patch": Variable(
        "1",
        "number of the connected patch in which eta was fitted",
        comment="0 is not fitted, 1 the largest patch at that time, 2 the next largest.",
    ),
    "eta_residual": Variable("1", "rms of eta_relative_error over the map"),
    "slope_rms": Variable("1", "rms magnitude of the sea-surface slope over the fitted cells of the map"),
    "level_difference": Variable("m", "fitted sea level at the first point less that at the second"),
    "level_difference_error": Variable(
        "m",
        "error bar of the level difference",
        comment="Mean eta_relative_error between the points, times slope_rms, times their distance.",
    ),
}
