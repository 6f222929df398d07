"""What must be said of a fit whose numbers are not what their plain names suggest."""

from dataclasses import replace

from velproj.core.variables import Table
from velproj.core.variables.drag import VARIABLES
from velproj.settings.drag import DragSettings

LEAST_INNER_GAUGES = 2
UNCHECKED = (
    'On days with fewer than two fitted gauges besides the boundary station, a fitted "wind" or "boundary" '
    "takes up the model's faults along with the weather. The drag's standard error then comes from the "
    "misfit without that weather, and the weather itself may be far too large. `weather_unchecked` marks "
    "those days. Assimilate another gauge inside the basin."
)
INCOMPLETE_TIDE = (
    "With complete_tide = false the predicted levels lack the constituents that friction makes. The fit then "
    "finds too much drag, and more at neaps than at springs, even where the drag never changes."
)
_FITTED_WIND = [
    *("wind_stress_x", "wind_stress_y", "wind_stress_along", "wind_u", "wind_v"),
    *("hourly_wind_stress_x", "hourly_wind_stress_y"),
]


def anomaly_caveat(settings: DragSettings, has_observed_wind: bool) -> str | None:
    """What to say where the fitted stress lacks its mean, which the gauges' offsets have taken."""
    if has_observed_wind or "wind" not in settings.estimate or not settings.offset_days:
        return None
    return (
        "With no observed wind, the fitted wind stress is an anomaly from its mean over about "
        f"{settings.offset_days} days, since a steady set-up cannot be told from a gauge's datum. Its means "
        "by month, season and year are not those of the wind."
    )


def variable_table(settings: DragSettings, has_observed_wind: bool) -> Table:
    """The variables of a fit. An anomaly says so in its long name, which its statistics take over."""
    if not (caveat := anomaly_caveat(settings, has_observed_wind)):
        return VARIABLES
    return {
        **VARIABLES,
        **{
            name: replace(
                VARIABLES[name],
                long_name=f"{VARIABLES[name].long_name} ({settings.offset_days}-day anomaly)",
                standard_name=None,
                comment=" ".join(filter(None, [VARIABLES[name].comment, caveat])),
            )
            for name in _FITTED_WIND
        },
    }
