"""The coordinates of climatologies, and the variables that only they have."""

from velproj.core.variables import Table, Variable

_COHERENT = "The cells' errors are added as if they all went together."

VARIABLES: Table = {
    "month": Variable("1", "month of the year"),
    "season": Variable(None, "season, by the initials of its months"),
    "year": Variable("1", "calendar year"),
    "percentile": Variable("percent", "percentile"),
    "harmonic": Variable("1", "cycles in a year"),
    "threshold": Variable("Pa", "threshold of the bed stress"),
    "term": Variable(None, "term of the momentum budget"),
    "cell_area": Variable("m2", "area of the cell", "cell_area"),
    "along_shelf_direction": Variable(
        "degree",
        "direction of the along-shelf axis, clockwise from north",
        comment="Deep water is on its right.",
    ),
    "along_shelf_current": Variable(
        "m s-1", "depth-mean current along the shelf, with deep water on its right"
    ),
    "cross_shelf_current": Variable("m s-1", "depth-mean current across the shelf, toward deep water"),
    "along_shelf_slope": Variable(
        "1", "slope of the sea surface along the shelf, with deep water on its right"
    ),
    "cross_shelf_slope": Variable("1", "slope of the sea surface across the shelf, toward deep water"),
    "bed_stress": Variable("Pa", "magnitude of the stress of the water on the bed"),
    "bed_stress_exceedance": Variable("1", "share of the time that the bed stress is above the threshold"),
    "eta_mean": Variable(
        "m", "mean sea surface, fitted to the mean slopes", comment="Each connected patch has zero mean."
    ),
    **{
        f"momentum_budget_{axis}": Variable(
            "m s-2",
            f"mean {direction} force on the water column for each unit of its mass",
            comment="The terms add up to zero. The residual holds acceleration, advection and the "
            "baroclinic term.",
        )
        for axis, direction in (("x", "eastward"), ("y", "northward"))
    },
    "dissipation_area": Variable("m2", "area of the cells that have a mean dissipation"),
    "dissipation_total": Variable("W", "mean dissipation summed over dissipation_area"),
    "dissipation_total_sem": Variable("W", "standard error of the summed dissipation", comment=_COHERENT),
    "dissipation_total_method_error": Variable(
        "W", "method's own standard error in the summed dissipation", comment=_COHERENT
    ),
    "fraction_large_error": Variable("1", "fraction of the projected samples whose slope has a large error"),
    "fraction_inconsistent": Variable(
        "1", "fraction of the projected samples whose slope does not agree with the fitted surface"
    ),
    "fraction_spinning_up": Variable("1", "fraction of the projected samples whose column was spinning up"),
    "fraction_stratification_assumed": Variable(
        "1", "fraction of the projected samples whose stratification was assumed"
    ),
    "slope_magnitude": Variable("1", "magnitude of the sea-surface slope"),
    "fraction_accepted": Variable("1", "fraction of the projected samples that the climatology accepts"),
    "fraction_within_ekman_depths": Variable(
        "1", "fraction of the projected samples within two Ekman depths"
    ),
}
