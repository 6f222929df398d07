"""The sections that every job shares: [output], [period], [cluster] and [climatology]."""

import datetime as dt
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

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
    """Which samples of the projection enter its climatologies."""

    max_relative_error: float = Field(
        0.8,
        gt=0,
        allow_inf_nan=True,
        description="Samples whose `eta_relative_error` is larger are left out. `inf` keeps them all.",
    )
    only_within_ekman_depths: bool = Field(
        False,
        description="Leave out samples deeper than two Ekman depths. This biases viscosity high.",
    )
