"""The [estuary] and [drag] sections."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from velproj.settings.base import Box, Section
from velproj.settings.tables import StationId

Point = tuple[Annotated[float, Field(ge=-360, le=360)], Annotated[float, Field(ge=-90, le=90)]]
Positive = Annotated[float, Field(gt=0)]
Minutes = Annotated[float, Field(ge=-360, le=360)]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _paired(value: Any) -> Any:
    return (value, value) if isinstance(value, int | float) else value


class GridSettings(Section):
    """The model grid."""

    bbox: Box = Field(description="West, south, east and north in degrees. Cover the whole basin.")
    resolution: Annotated[tuple[Positive, Positive], BeforeValidator(_paired)] = Field(
        description="The size of a cell in arc minutes: longitude, latitude."
    )
    mouth: list[Point] = Field(
        min_length=2, description="The open boundary, from land to land, as two or more [lon, lat] points."
    )
    inside: Point = Field(description="A [lon, lat] point. The basin is the water connected to it.")
    subdivisions: int = Field(
        8, ge=1, le=32, description="Bathymetry is sampled this many times along each side of a cell."
    )
    min_depth: float = Field(
        2.0,
        ge=0.1,
        description="Shallower cells and faces are deepened to this, m. Coarse bathymetry misses the "
        "channels of creeks, and would choke them.",
    )

    @field_validator("mouth")
    @classmethod
    def _check_mouth(cls, mouth: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(mouth[index] == mouth[index - 1] for index in range(1, len(mouth))):
            raise ValueError("two points in a row are the same")
        return mouth


class EstuarySettings(GridSettings):
    """The model grid, and what sets the level at its mouth."""

    boundary_station: Annotated[list[StationId], BeforeValidator(_listed)] = Field(
        min_length=1,
        max_length=2,
        description="The station whose level drives the mouth, or a list of two: one for each end. "
        "Its observed levels are used if there are any, and otherwise its harmonic constants.",
    )


class DragSettings(Section):
    """The daily fit."""

    estimate: Annotated[list[Literal["drag", "wind", "boundary"]], BeforeValidator(_listed)] = Field(
        ["drag"],
        min_length=1,
        description='What to fit each day: any of "drag" (n and alpha), "wind" (stress at nodes along '
        'the bay) and "boundary" (the hourly level at the mouth).',
    )
    complete_tide: bool | Annotated[list[str], Field(min_length=1)] = Field(
        True,
        description="Add the model's own other constituents to levels that are predicted from constants. "
        "Without them, as in Spitz & Klinck, the fit invents a spring-neap cycle of drag. Observed levels "
        "are left alone. If files of levels hold predictions, list their constituents here.",
    )
    fit_gain_and_lag: bool = Field(
        True,
        description="Also fit a gain and a lag between the tide at the boundary station and at the mouth.",
    )
    mouth_gain: Annotated[tuple[Positive, Positive], BeforeValidator(_paired)] = Field(
        (1.0, 1.0),
        description="The tide at the mouth's first and last point over that at the boundary station. "
        "A fitted gain multiplies these.",
    )
    mouth_lag_minutes: Annotated[tuple[Minutes, Minutes], BeforeValidator(_paired)] = Field(
        (0.0, 0.0),
        description="How much later the tide comes at the mouth's first and last point than at the boundary "
        "station. A fitted lag adds to these.",
    )
    manning_n: float = Field(
        0.02, ge=0.003, le=0.1, description="First guess of n in c_D = g n^2 / h^(2 alpha)."
    )
    alpha: float = Field(1 / 6, ge=-0.25, le=0.75, description="First guess of alpha.")
    wind_hours: Literal[1, 2, 3, 4, 6, 8, 12, 24] = Field(
        24, description="Hours for which a fitted stress holds: 24 for daily, 3 for 3-hourly."
    )
    wind_node_spacing_km: float = Field(80.0, ge=1, description="About how far apart the wind nodes lie.")
    wind_penalty: float = Field(
        0.1, ge=0, description="Weight of differences in fitted stress between neighbouring nodes, m2 Pa-2."
    )
    boundary_penalty: float = Field(
        0.01, ge=0, description="Weight of differences in fitted level between neighbouring mouth cells."
    )
    level_error: float = Field(
        0.01,
        gt=0,
        description="The error of an hourly level, m. On a day whose misfits are larger, or persist, it is "
        "raised to match them, by up to ten times.",
    )
    drag_error: float = Field(
        0.7, gt=0, description="Error of the first guess of ln c_D at the typical depth."
    )
    alpha_error: float = Field(0.15, gt=0, description="Error of the first guess of alpha.")
    stress_error: float = Field(0.1, gt=0, description="Error of the first guess of wind stress, Pa.")
    boundary_error: float = Field(0.1, gt=0, description="Error of the first guess of the mouth's level, m.")
    max_relative_error: float = Field(
        0.5,
        gt=0,
        description="A day is flagged as unconstrained if the standard error of ln c_D exceeds this share "
        "of `drag_error`.",
    )
    max_iterations: int = Field(200, ge=1, description="A day that needs more is flagged as not converged.")
    max_gauge_distance_km: float = Field(
        5.0, gt=0, description="A gauge further than this from the basin's water is not used."
    )
    drop_suspect_gauges: bool = Field(
        True, description="Leave out of the fit a gauge whose tide suggests a wrong time zone or unit."
    )
    offset_days: int = Field(
        30,
        ge=0,
        le=370,
        description="Each gauge's datum offset is its mean misfit over this many days, up to the end of the "
        "block. 0 takes all levels as they are, on the datum of the bathymetry.",
    )
    block_days: int = Field(
        10, ge=1, le=62, description="Days in a block. Blocks are counted from 1970-01-01."
    )
    spin_up_days: int = Field(
        2, ge=1, le=30, description="Days fitted and discarded before each block, after two or more unfitted."
    )
    time_step: int | None = Field(
        None,
        ge=1,
        le=1800,
        description="The model's step in s, a divisor of 3600. Default: 600, or less as accuracy needs.",
    )
    advection: bool = Field(True, description="Include the advection of momentum.")

    @property
    def fits_weather(self) -> bool:
        """Whether the wind or the mouth's hourly level is fitted."""
        return bool({"wind", "boundary"} & set(self.estimate))

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if self.time_step and 3600 % self.time_step:
            raise ValueError("time_step must divide 3600, as 600, 300 and 120 do")
        if 0 < self.offset_days < 7:
            raise ValueError(
                "offset_days must be 0 or at least 7: a short mean would remove the wind's signal"
            )
        return self
