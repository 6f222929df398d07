"""The [profiles] section."""

import os
from datetime import datetime
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from velproj.settings.base import Credited, Section, Urls
from velproj.settings.output import Moment
from velproj.settings.tables import TableOptions

Vertical = Literal["below_surface", "above_bed", "above_instrument", "below_instrument"]
Background = Literal["after", "joint"]
Flag = Literal["weak_wind", "unconstrained", "poor_fit", "not_converged"]

EXCLUDED_FLAGS: tuple[Flag, ...] = ("weak_wind", "unconstrained", "not_converged")
WINDOW_FLAGS = ("no_better_than_null", "sheared_background", "too_few_profiles")
LEAST_JOINT_HOURS = 6.0  # of profiles in a window: half a turn of the tide
PAPER_DEGREE = 3  # of a background that is fitted to what the spiral leaves
PROFILE_ROLES = (
    "time",
    "level",
    "u",
    "v",
    "speed",
    "direction",
    "water_depth",
    "stress_x",
    "stress_y",
    "lat",
    "lon",
)
CAST_ROLES = (
    "time",
    "cruise",
    "station",
    "cast",
    "level",
    "pressure",
    "temperature",
    "salinity",
    "conductivity",
    "lat",
    "lon",
)
OF_WIND_METHOD = (
    "background",
    "velocity_error",
    "stress_error",
    "first_guess",
    "smoothing",
    "members",
    "transects",
)


class RetrievalOptions(Section):
    """How the viscosity is fitted."""

    method: Literal["wind", "joint"] = Field(
        "wind",
        description='"wind" fits a steady Ekman spiral to each profile, as in the paper. "joint" fits the '
        "tidal and the wind-driven shear of a window with one viscosity profile. It is the more accurate, "
        "and needs a mooring and the water depth.",
    )
    background: Background = Field(
        "joint",
        description='When the background current is fitted: "joint", with the viscosity, which keeps tides '
        'and other currents out of the spiral; or "after" it, to what the spiral leaves, as in the paper. '
        'With "after", a uniform current of a few cm/s spoils the viscosity, and no flag need show it.',
    )
    background_degree: int | None = Field(
        None,
        ge=0,
        le=5,
        description="Degree of the background's polynomial in depth; 0 is a uniform current. "
        'By default it is a cubic through what the spiral leaves, and "joint" fits only a uniform current '
        'with the viscosity. With method = "joint" it is the degree of a steady pressure gradient, such as '
        "a density gradient makes; by default 0.",
    )
    min_depth: float = Field(
        0.0,
        ge=0,
        description="Bins shallower than this, in m, are left out: waves and side lobes spoil them.",
    )
    max_depth: float | None = Field(
        None,
        gt=0,
        description="Depth in m of the model's base; deeper bins are left out. Default: the last bin.",
    )
    velocity_error: float | None = Field(
        None, gt=0, description="Error of a velocity component, m/s. Default: from each profile's own misfit."
    )
    stress_error: float = Field(0.05, gt=0, description="Error of a component of the given wind stress, Pa.")
    first_guess: float | None = Field(
        None,
        ge=1e-6,
        le=10,
        description="The constant viscosity, in m2/s, toward which the fit is drawn. "
        "Default: for each profile, the constant that fits it best.",
    )
    smoothing: float = Field(
        1.0,
        ge=0,
        le=1e6,
        description="Weight of the penalty on the curvature of the viscosity; 0 turns it off.",
    )
    weak_wind: float = Field(
        5.0,
        ge=0,
        description="Profiles under this wind speed or less, in m/s, are flagged `weak_wind`. "
        'With method = "joint" they are not, and a window that calm may pass on its tide alone.',
    )

    @model_validator(mode="after")
    def _check_depths(self) -> Self:
        if self.max_depth is not None and self.max_depth <= self.min_depth:
            raise ValueError("max_depth must be greater than min_depth")
        return self

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        for name in OF_WIND_METHOD if self.method == "joint" else ():
            field = type(self).model_fields.get(name)
            if field and getattr(self, name) != field.default:
                raise ValueError(f'{name} applies only to method = "wind"; leave it out with "joint"')
        return self

    @property
    def degree(self) -> int:
        """The degree of the background that the fit itself knows of."""
        if self.background_degree is not None:
            return self.background_degree
        return 0 if self.background == "joint" else PAPER_DEGREE


class _Placed(TableOptions, Credited):
    lat: float | None = Field(
        None, ge=-90, le=90, description="Latitude, degrees north. Default: from the files."
    )
    lon: float | None = Field(
        None, ge=-360, le=360, description="Longitude, degrees east. Default: from the files."
    )


class ProfileFormat(_Placed):
    """What files of current profiles leave unsaid."""

    vertical: Vertical | None = Field(
        None,
        description="What the levels in the files measure: distance `below_surface`, `above_bed`, "
        "`above_instrument` or `below_instrument`. Needed where a file does not say.",
    )
    water_depth: float | None = Field(
        None,
        gt=0,
        description="Depth of the water, m; needed for levels above the bed. Default: from the files.",
    )
    instrument_depth: float | None = Field(
        None,
        ge=0,
        description="Depth of the transducer, m, for levels counted from it. "
        "Default: from its pressure sensor.",
    )
    direction: Literal["toward", "from"] = Field(
        "toward",
        description="Whether a direction column says where the current flows `toward` or comes `from`.",
    )
    declination: float = Field(
        0.0,
        ge=-180,
        le=180,
        description="Magnetic declination still to be applied, degrees east of true north.",
    )
    subtract_bottom_track: bool | None = Field(
        None,
        description="Whether a dolfyn file's velocities still hold the boat's motion. "
        "Needed if the boat moves.",
    )
    add_gps_velocity: bool | None = Field(
        None,
        description="The same, but the motion is taken from the boat's GPS, and not from a bottom track.",
    )

    @model_validator(mode="after")
    def _one_motion(self) -> Self:
        if self.subtract_bottom_track and self.add_gps_velocity:
            raise ValueError(
                "subtract_bottom_track and add_gps_velocity each remove the boat's motion; set one"
            )
        return self

    @model_validator(mode="after")
    def _check_profile_roles(self) -> Self:
        self.check_roles(PROFILE_ROLES)
        return self


class CastFormat(_Placed):
    """What files of CTD casts leave unsaid."""

    bin_size: float = Field(
        1.0, ge=0.01, description="Thickness in m of the bins into which a cast's raw samples are averaged."
    )
    time: datetime | None = Field(
        None,
        description="The time of a cast whose text file gives none in its rows. Default: from the header.",
    )

    @model_validator(mode="after")
    def _check_cast_roles(self) -> Self:
        self.check_roles(CAST_ROLES)
        return self


class CastSettings(CastFormat):
    """The [profiles.casts] section."""

    url: Urls = Field(description="CTD casts: Sea-Bird .cnv, NetCDF or plain tables.")


class _Files(Section):
    url: Urls = Field(
        description="Current profiles of one mooring or survey: CF, IMOS or dolfyn NetCDF, NDBC .adcp, "
        "or tables."
    )


class ProfileSettings(ProfileFormat, RetrievalOptions, _Files):
    """The [profiles] section: eddy-viscosity profiles from an ADCP."""

    casts: CastSettings | None = Field(
        None,
        description="CTD casts, as a path or as a table with `url` and its own keys. "
        "Default: any that the files of profiles hold.",
    )
    average_minutes: float | None = Field(
        None,
        gt=0,
        description="Pings are averaged into one profile over this time. Default: the files' own step, "
        "rounded up to a part of the window, and at least 5 minutes.",
    )
    window_hours: float = Field(
        12.0,
        gt=0,
        le=8784,
        description="Retrievals are tested and averaged over windows this long, from the first profile on.",
    )
    transects: Literal["auto"] | list[tuple[Moment, Moment]] | None = Field(
        None,
        description="For a ship: take transects in place of windows. Give a list of [start, end] in UTC, or "
        '"auto" to cut the track where it turns, stops or has a gap, and after `window_hours` at the latest.',
    )
    bin_size: float | None = Field(
        None, ge=0.05, description="Interpolate to levels this far apart, in m. Default: the files' own bins."
    )
    exclude: list[Flag] = Field(
        list(EXCLUDED_FLAGS), description="Profiles with these flags stay out of windows and climatologies."
    )
    keep_flagged_windows: bool | None = Field(
        None,
        description="Whether the climatology also takes windows that do no better than a null, or whose "
        'background current the fit cannot carry. By default it does only with method = "wind".',
    )
    confidence: float = Field(
        0.9, gt=0, lt=1, description="Level of the confidence limits of a window's mean."
    )
    members: int = Field(
        0, ge=0, le=1000, description="Size of the perturbation ensemble of each window; 0 runs none."
    )
    cast_gap_hours: float = Field(
        12.0, ge=0, description="A window with no cast of its own takes the nearest one within this time."
    )
    density_threshold: float = Field(
        0.03,
        gt=0,
        description="The mixed layer ends where density exceeds the top level's by this, in kg/m3.",
    )
    mixed_layer_depth: float | None = Field(
        None, gt=0, description="Depth of the mixed layer, m, for windows that have no cast."
    )
    wind_speed_edges: list[float] = Field(
        [0.0, 5.0, 8.0, 11.0, 14.0, 17.0],
        min_length=1,
        description="Lower edges, in m/s, of the climatology's classes of wind speed. "
        "The last class has no top.",
    )

    @field_validator("casts", mode="before")
    @classmethod
    def _casts_as_table(cls, value: Any) -> Any:
        return {"url": value} if isinstance(value, str | os.PathLike | list) else value

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.wind_speed_edges != sorted(set(self.wind_speed_edges)) or self.wind_speed_edges[0] < 0:
            raise ValueError("wind_speed_edges must rise, from 0 or more")
        if self.window_seconds < 1 or self.average_seconds == 0:
            raise ValueError("window_hours and average_minutes must be at least one second")
        if self.average_seconds and self.window_seconds % self.average_seconds:
            raise ValueError("window_hours must be a whole number of times average_minutes")
        if self.members == 1:
            raise ValueError("an ensemble needs at least 2 members")
        if self.method == "joint" and self.window_hours < LEAST_JOINT_HOURS:
            raise ValueError(f'method = "joint" needs window_hours of at least {LEAST_JOINT_HOURS:g}')
        if isinstance(self.transects, list):
            times = [moment for span in self.transects for moment in span]
            if not times or times != sorted(times) or any(start == end for start, end in self.transects):
                raise ValueError("transects must each be [start, end], in order of time and without overlap")
        return self

    @property
    def keeps_flagged(self) -> bool:
        """Whether the climatology takes flagged windows. At most moorings the wind method has no others."""
        return self.method == "wind" if self.keep_flagged_windows is None else self.keep_flagged_windows

    @property
    def window_seconds(self) -> int:
        """The length of a window."""
        return round(self.window_hours * 3600)

    @property
    def average_seconds(self) -> int | None:
        """The time over which pings are averaged, if it is set."""
        return None if self.average_minutes is None else round(self.average_minutes * 60)
