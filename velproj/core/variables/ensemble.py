"""The variables of /ensemble, and the results that they are made for."""

from dataclasses import dataclass, field
from typing import Any

from velproj.core.flags import DayStatus, ProfileStatus, YesNo
from velproj.core.variables import Table, Variable

VARIABLES: Table = {
    "member": Variable(None, "name of the member"),
    "member_changes": Variable(None, "what the member changes"),
    "member_source": Variable(None, "source of error that the member samples"),
    "member_used": Variable(
        None,
        "whether all the member's results enter the spread",
        comment="The group's attribute left_out says why not.",
        flag_values=YesNo,
    ),
    "source": Variable(None, "source of error: the keys that its members change, or the gauges used"),
    "NAME": Variable(None, "NAME"),
    "NAME_own_error": Variable(None, "standard error of NAME without the ensemble"),
    "NAME_spread": Variable(
        None,
        "spread of NAME in the ensemble",
        comment="One standard error: the root sum of squares over the sources. A source's part is the "
        "standard deviation of the main result and its members, or for the gauges the jackknife's error.",
    ),
    "NAME_total_error": Variable(None, "total standard error of NAME"),
    "NAME_member_count": Variable("1", "number of members with a value of NAME"),
    "NAME_spread_by_source": Variable(None, "each source's part in the spread of NAME"),
    "NAME_by_member": Variable(None, "each member's NAME"),
}

#: The source of the members that each leave out a gauge.
GAUGE_SOURCE = "gauges used"

_PROJECTED = (
    *("slope_x", "slope_y", "mean_u", "mean_v", "bed_stress_x", "bed_stress_y"),
    *("eddy_viscosity", "dissipation", "u_profile", "v_profile"),
)
_DRAG = ("drag_coefficient", "manning_n", "alpha", "roughness_length")
_WIND = ("wind_stress_x", "wind_stress_y", "wind_stress_along")


@dataclass(frozen=True)
class Family:
    """Results of one group that get a spread, where the group has them."""

    group: str
    #: For each result, the variables that hold its own errors, and the factor that makes each a standard one.
    errors: dict[str, dict[str, float]]
    #: The dimension of a series. None for results of the whole record.
    time_dim: str | None = None
    #: What begins its names in /ensemble, where another group has the same ones.
    prefix: str = ""
    #: If given, a member's step counts only with one of these values of the variable `status`.
    statuses: tuple[int, ...] = ()
    status: str = "status"

    def is_single(self, name: str) -> bool:
        """Whether a result has one value for the record, so that each member's is worth keeping."""
        return self.time_dim is None and not name.endswith("_mean")


def _with_errors(*names: str) -> dict[str, dict[str, float]]:
    return {name: {f"{name}_error": 1.0} for name in names}


def _means(*names: str, errors: tuple[str, ...] = ("sem", "method_error")) -> dict[str, dict[str, float]]:
    return {
        f"{name}_mean{period}": {f"{name}_{error}{period}": 1.0 for error in errors}
        for name in names
        for period in ("", "_all")
    }


_AXES = [f"{vector}semi_{axis}" for vector in ("", "slope_") for axis in ("major", "minor")]

FAMILIES = (
    Family("projection", _with_errors(*_PROJECTED), "time"),
    Family("climatology/projection", _means(*_PROJECTED, "bed_stress", "slope_magnitude")),
    Family("tides", {name: {f"{name}_ci": 1 / 1.96} for name in _AXES}),
    Family("eof", _with_errors("explained_variance", "explained_variance_ratio")),
    Family("drag", _with_errors(*_DRAG, *_WIND), "day", statuses=(DayStatus.GOOD, DayStatus.UNCONSTRAINED)),
    # The drag's method error is another basin's spread, which this one's takes the place of.
    Family("climatology/drag", _means(*_DRAG, *_WIND, errors=("sem",))),
    Family(
        "profiles",
        _with_errors("window_eddy_viscosity"),
        "window",
        statuses=(ProfileStatus.COMPUTED,),
        status="window_status",
    ),
    Family("climatology/profiles", _means("eddy_viscosity"), prefix="profile_"),
)


@dataclass(frozen=True)
class Headline:
    """A result that sums a job up. `at` picks one entry of some of its dimensions."""

    group: str
    name: str
    label: str
    at: dict[str, Any] = field(default_factory=dict)

    @property
    def family(self) -> Family:
        """The family that it belongs to."""
        return next(family for family in FAMILIES if family.group == self.group)


HEADLINES = (
    Headline("climatology/projection", "slope_magnitude_mean_all", "mean size of the slope, median cell"),
    Headline("climatology/projection", "eddy_viscosity_mean_all", "mean eddy viscosity, median cell (m2/s)"),
    Headline("climatology/projection", "bed_stress_mean_all", "mean bed stress, median cell (Pa)"),
    Headline("climatology/projection", "dissipation_mean_all", "mean dissipation, median cell (W/m2)"),
    Headline("tides", "semi_major", "semi-major axis of M2, median cell (m/s)", {"constituent": "M2"}),
    Headline("eof", "explained_variance_ratio", "share of the variance in the first EOF", {"mode": 1}),
    Headline(
        "climatology/drag",
        "drag_coefficient_mean_all",
        "mean drag coefficient at 10 m",
        {"reference_depth": 10.0},
    ),
    Headline("climatology/profiles", "eddy_viscosity_mean_all", "mean ADCP viscosity, median level (m2/s)"),
)
