"""The outputs of the harmonic analysis and of the frictional model."""

from velproj.core.flags import FrictionStatus, HarmonicStatus, Rotation
from velproj.core.variables import Table, Variable


def _with_limits(table: Table) -> Table:
    limits = {
        f"{name}_ci": Variable(entry.units, f"95% confidence half-width of the {entry.long_name}")
        for name, entry in table.items()
    }
    return {**table, **limits}


def _component(prefix: str, what: str, units: str, rate: str) -> Table:
    constants = {
        f"{prefix}amplitude": Variable(units, f"tidal amplitude of {what}"),
        f"{prefix}phase": Variable("degree", f"Greenwich phase lag of {what}"),
    }
    return {
        **_with_limits(constants),
        f"{prefix}mean": Variable(units, f"fitted mean of {what}"),
        f"{prefix}trend": Variable(rate, f"fitted trend of {what}", comment="Only with trend=True."),
    }


def _vector(prefix: str, what: str, units: str) -> Table:
    ellipse = {
        "semi_major": Variable(units, f"semi-major axis of the {what} ellipse"),
        "semi_minor": Variable(
            units, f"semi-minor axis of the {what} ellipse", comment="Negative is clockwise."
        ),
        "inclination": Variable(
            "degree", f"inclination of the {what} ellipse", comment="Anticlockwise from east, 0 to 180."
        ),
        "phase": Variable("degree", f"Greenwich phase lag of the greatest {what} along the inclination"),
    }
    table = {
        **_with_limits(ellipse),
        "anticlockwise_amplitude": Variable(units, f"amplitude of the anticlockwise part of the {what}"),
        "anticlockwise_phase": Variable(
            "degree", f"Greenwich phase lag of the anticlockwise part of the {what}"
        ),
        "clockwise_amplitude": Variable(units, f"amplitude of the clockwise part of the {what}"),
        "clockwise_phase": Variable("degree", f"Greenwich phase lag of the clockwise part of the {what}"),
        "tidal_variance_ratio": Variable(
            "1", f"fraction of the variance of the {what} that the fit explains"
        ),
        "count": Variable("1", f"number of samples of the {what}"),
        "status": Variable(
            None, f"outcome of the harmonic analysis of the {what}", flag_values=HarmonicStatus
        ),
    }
    return {prefix + name: entry for name, entry in table.items()}


VARIABLES: Table = {
    "constituent": Variable(None, "tidal constituent"),
    "angular_frequency": Variable("rad s-1", "angular frequency of the constituent"),
    **_vector("", "current", "m s-1"),
    **_component("u_", "the eastward current", "m s-1", "m s-2"),
    **_component("v_", "the northward current", "m s-1", "m s-2"),
    **_vector("slope_", "slope", "1"),
    **_component("slope_x_", "the eastward slope", "1", "s-1"),
    **_component("slope_y_", "the northward slope", "1", "s-1"),
    "rotation_expected": Variable(
        None,
        "how the slope should turn relative to the current",
        comment="From the current alone, for linear flow without friction (Marmorino et al. 2004, appendix).",
        flag_values=Rotation,
    ),
    "rotation_observed": Variable(
        None, "how the projected slope turns relative to the current", flag_values=Rotation
    ),
}

# The tables below describe what functions return; the store holds none of it.

SCALAR_VARIABLES: Table = {
    **_component("", "the series", "m", "m s-1"),
    "tidal_variance_ratio": Variable("1", "fraction of the variance that the fit explains"),
    "count": Variable("1", "number of samples"),
    "status": Variable(None, "outcome of the harmonic analysis", flag_values=HarmonicStatus),
}

FRICTION_VARIABLES: Table = {
    **VARIABLES,
    "height": Variable("m", "height above the bed", positive="up"),
    "phase_lead": Variable("degree", "lead of the greatest current over that of the given ellipse"),
    "axis_turn": Variable("degree", "anticlockwise turn of the major axis from that of the given ellipse"),
    "veering": Variable("degree", "mean anticlockwise angle of the current from that of the given ellipse"),
    "eddy_viscosity": Variable("m2 s-1", "eddy viscosity of the frictional model"),
    "slip_length": Variable("m", "current at the bed over its shear, in the frictional model"),
    "relative_misfit": Variable("1", "rms misfit of the frictional model over the rms tidal current"),
    "difference": Variable("m s-1", "rms vector difference of the two tidal currents over a cycle"),
    "status": Variable(None, "outcome of the viscosity fit", flag_values=FrictionStatus),
}
