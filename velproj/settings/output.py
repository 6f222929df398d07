"""The sections that every job shares: [output], [period], [cluster] and [climatology]."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from velproj.settings.base import Located, Section, Url


def _read_moment(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[s]").item()
    if isinstance(value, str):
        try:
            return dt.datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(
                f"{value!r} is not a date; write it as 2018-03-01 or 2018-03-01T06:00:00"
            ) from None
    if not isinstance(value, dt.date):
        raise ValueError(f"{value!r} is not a date; write it as 2018-03-01 or 2018-03-01T06:00:00")
    return value


def _in_utc(moment: dt.datetime) -> dt.datetime:
    return moment.astimezone(dt.UTC).replace(tzinfo=None) if moment.tzinfo else moment


When = str | dt.date | np.datetime64 | None
Moment = Annotated[dt.datetime, BeforeValidator(_read_moment), AfterValidator(_in_utc)]


class OutputSettings(Located):
    """Where the results go."""

    url: Url = Field(description="The Zarr store to write: a path or a URL.")
    keep_replaced_hours: float = Field(
        24.0,
        ge=0,
        description="When a group is computed afresh, datasets that are already open go on reading its old "
        "values. The first run after so many hours deletes those; 0 frees the space at once.",
    )


class ClusterSettings(Section):
    """How long a run waits for its Dask cluster before it gives up."""

    worker_wait_minutes: float = Field(
        5.0,
        gt=0,
        description="With no worker that can work. Raise it for workers that wait in a batch queue.",
    )
    block_wait_minutes: float = Field(360.0, gt=0, description="With workers, for the next block to end.")


class PeriodSettings(Section):
    """The span to work on, in UTC. The default is all that the inputs cover."""

    start: Moment | None = Field(None, description="The first time, included.")
    end: Moment | None = Field(None, description="The last time, not included.")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"start ({self.start}) must come before end ({self.end}), which is not included")
        return self

    def bounds(self) -> tuple[np.datetime64 | None, np.datetime64 | None]:
        """Start and end as NumPy times; None where open."""
        start, end = (np.datetime64(moment, "s") if moment else None for moment in (self.start, self.end))
        return start, end


class ClimatologySettings(Section):
    """Which samples of the projection enter its climatologies, and what is taken from them."""

    screens: list[Literal["large_error", "inconsistent", "spinning_up"]] = Field(
        ["large_error"],
        description="Which samples are left out. The share of each kind is recorded in any case.",
    )
    max_error_ratio: float = Field(
        5.0,
        gt=1,
        allow_inf_nan=True,
        description="A slope has a `large_error` if its error from input noise is this many times its "
        "cell's usual one in that month so far.",
    )
    max_slope_error: float = Field(
        2e-5, gt=0, allow_inf_nan=True, description="It also has one if that error is above this."
    )
    max_relative_error: float = Field(
        0.8,
        gt=0,
        allow_inf_nan=True,
        description="A sample is `inconsistent` if its `eta_relative_error` is larger. Setting this turns "
        "that screen on.",
    )
    only_within_ekman_depths: bool = Field(
        False,
        description="Leave out samples deeper than two Ekman depths. This biases viscosity high.",
    )
    bed_stress_thresholds: list[Annotated[float, Field(gt=0)]] = Field(
        [0.1, 0.2, 0.5],
        min_length=1,
        description="The share of the time that the bed stress is above each of these is given, Pa.",
    )
    along_shelf_direction: float | None = Field(
        None,
        ge=0,
        le=360,
        description="The direction of the along-shelf axis, with deep water on its right, in degrees "
        "clockwise from north. By default each cell of a grid takes that of its smoothed depth contour.",
    )

    @field_validator("bed_stress_thresholds")
    @classmethod
    def _rising(cls, thresholds: list[float]) -> list[float]:
        return sorted(set(thresholds))

    @property
    def active_screens(self) -> set[str]:
        """The kinds of sample that are left out."""
        is_set = "max_relative_error" in self.model_fields_set
        return {*self.screens, *(["inconsistent"] if is_set else [])}
