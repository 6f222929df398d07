"""The [projection] section."""

import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from velproj import closures
from velproj.settings.base import Section

_UNITS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
_DURATION = re.compile(r"(\d+(?:\.\d*)?)\s*(s|min|h|d)(?:ec|econds?|s|utes?|rs?|ours?|ays?)?", re.IGNORECASE)

_OF_COLUMNS = {"roughness", "buoyancy_frequency", "mixed_layer_depth"}
# The settings that a method has and some other lacks.
OWN_SETTINGS = {
    "modal": {"frequency", "eddy_viscosity"},
    "column": {"bed", "spin_up_hours", "eddy_viscosity", *_OF_COLUMNS},
    "turbulent": _OF_COLUMNS,
}
CLOSURES = closures.names_by_method()


def foreign_settings(method: str) -> set[str]:
    """The settings that only other methods have."""
    return set().union(*OWN_SETTINGS.values()) - OWN_SETTINGS[method]


def seconds(duration: str) -> float:
    """The length of a duration such as "6h" or "90min"."""
    match = _DURATION.fullmatch(duration.strip())
    if not match:
        raise ValueError(f'{duration!r} is not a duration; write a number and a unit, as in "6h" or "90min"')
    return float(match[1]) * _UNITS[match[2].lower()]


def _as_duration(value: Any) -> str:
    """One spelling for each length, so that "360min" is the same setting as "6h"."""
    if isinstance(value, timedelta | np.timedelta64):
        value = f"{np.timedelta64(value) / np.timedelta64(1, 's'):f}s"
    length = round(seconds(str(value)))
    unit = next(unit for unit in ("h", "min", "s") if length % _UNITS[unit] == 0)
    return f"{length // _UNITS[unit]}{unit}"


def _as_list(value: Any) -> Any:
    return np.atleast_1d(value).tolist() if value is not None else None


def _closure_choices(method: str) -> str:
    default, *others = (f"`{name}`" for name in CLOSURES[method])
    return (
        " or ".join([f"{default} (the default)" if others else default, *others])
        + f" for the {method} method"
    )


ClosureName = Literal[tuple(name for names in CLOSURES.values() for name in names)]  # type: ignore[valid-type]
Duration = Annotated[str, BeforeValidator(_as_duration)]
Level = Annotated[float, Field(ge=-1, le=0)]


class ProjectionSettings(Section):
    """How surface currents are projected downward."""

    method: Literal["modal", "column", "turbulent"] = Field(
        "modal",
        description="`modal` is the papers' five-mode profile; `column` steps the whole water column; "
        "`turbulent` steps its turbulence and stratification too, and is the most accurate.",
    )
    closure: ClosureName | None = Field(  # type: ignore[valid-type]
        None, description=f"The eddy-viscosity model: {', '.join(map(_closure_choices, CLOSURES))}."
    )
    max_depth: float = Field(40.0, gt=0, description="Deeper cells are not projected, m.")
    measurement_depth: float = Field(
        0.0,
        ge=0,
        description="The depth at which the current is measured, m. A radar senses 0.5 to 2.5 m down. "
        "Unless it is set, the turbulent method takes it from the radar's frequency where that is known.",
    )
    lowpass: Duration | None = Field(
        "6h",
        description='The period at which the filter of current and wind halves the amplitude, or "none". '
        "The turbulent method keeps the tides whole, and also removes what it finds to be noise.",
    )
    max_gap_hours: float = Field(2.0, ge=0, description="Gaps up to this long are bridged for the filter.")
    edge_cells: Literal["keep", "drop"] = Field(
        "drop",
        description="Cells that lack one of their four neighbours: `keep` takes one-sided differences and "
        "flags them; `drop` leaves them out, as the papers do.",
    )
    sigma: Annotated[Annotated[list[Level], Field(min_length=1)] | None, BeforeValidator(_as_list)] = Field(
        None, description="Levels at which to give `u_profile` and `v_profile`: 0 is the surface, -1 the bed."
    )
    momentum_terms: bool = Field(False, description="Also give the terms of the surface momentum balance.")
    flow_factor: float = Field(1.0, ge=0, description="Multiplies the viscosity that the flow makes.")
    wind_factor: float = Field(1.0, ge=0, description="Multiplies the viscosity that the wind makes.")
    eddy_viscosity: float | None = Field(
        None, gt=0, description="A fixed, uniform eddy viscosity in place of the closure, m2 s-1."
    )
    frequency: Literal["inertial", "M2"] = Field(
        "inertial", description="The frequency that the `flow_energy` closure divides by."
    )
    velocity_error: float = Field(
        0.07,
        ge=0,
        description="The standard error of each current component where the data state none, m s-1. It is "
        "multiplied by the dilution of precision where the data give that. The turbulent method measures "
        "the noise, so there it is 0 unless given, and counts only where it is the larger.",
    )
    wind_error: float = Field(1.5, ge=0, description="The standard error of each wind component, m s-1.")
    method_error: bool = Field(
        True, description="Whether each `NAME_error` includes the method's own error, or only input noise."
    )
    bed: Literal["log_law", "no_slip"] = Field(
        "log_law",
        description="Column method: the condition at the bed. `no_slip` needs a fixed `eddy_viscosity`.",
    )
    roughness: float = Field(
        0.002, gt=0, le=1, description="Column and turbulent methods: the bed's roughness length, m."
    )
    buoyancy_frequency: float | list[float] | None = Field(
        None,
        description="Column and turbulent methods: the buoyancy frequency that damps mixing, s-1. One "
        "number, or twelve for January to December. With `mixed_layer_depth`, it applies below that depth.",
    )
    mixed_layer_depth: float | list[float] | None = Field(
        None,
        description="Column and turbulent methods: the depth below which the water is stratified, m. One "
        "number, or twelve for January to December.",
    )
    spin_up_hours: float = Field(
        12.0,
        gt=0,
        description="Column method: the least time for which a column is run before it gives a result.",
    )

    @model_validator(mode="before")
    @classmethod
    def _measured_noise(cls, given: Any) -> Any:
        is_turbulent = isinstance(given, dict) and given.get("method") == "turbulent"
        return {"velocity_error": 0.0} | given if is_turbulent else given

    @field_validator("lowpass", mode="before")
    @classmethod
    def _no_filter(cls, value: Any) -> Any:
        # TOML has no null.
        return (
            None if value is False or (isinstance(value, str) and value.lower() in ("none", "off")) else value
        )

    @field_validator("sigma")
    @classmethod
    def _ordered(cls, levels: list[float] | None) -> list[float] | None:
        if levels and not ((np.diff(levels) > 0).all() or (np.diff(levels) < 0).all()):
            raise ValueError("the levels must rise or fall throughout, with none twice")
        return levels

    @field_validator("buoyancy_frequency", "mixed_layer_depth", mode="before")
    @classmethod
    def _monthly(cls, value: Any) -> Any:
        if value is None:
            return None
        numbers = np.asarray(value, dtype=float)
        if numbers.shape not in ((), (12,)) or not (numbers >= 0).all():
            raise ValueError("give one number, or twelve for January to December, and none negative")
        return numbers.tolist()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        valid = CLOSURES[self.method]
        if self.closure not in (None, *valid):
            raise ValueError(
                f"closure = {self.closure!r} does not go with the {self.method} method. "
                f"Choose from: {', '.join(valid)}"
            )
        for name in sorted(foreign_settings(self.method)):
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(
                    f"{name} has no effect on the {self.method} method; remove it, or change method"
                )
        if self.bed == "no_slip" and self.eddy_viscosity is None:
            raise ValueError('bed = "no_slip" needs a fixed eddy_viscosity')
        if self.measurement_depth >= self.max_depth:
            raise ValueError("measurement_depth must be less than max_depth")
        return self

    def result_settings(self, *without: str) -> dict[str, Any]:
        """As for any section, with the default closure named."""
        settings = super().result_settings(*without)
        if "closure" in settings:
            settings["closure"] = self.closure or CLOSURES[self.method][0]
        return settings
