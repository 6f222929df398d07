"""The [radar] section: which totals to read, and their quality control."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from velproj.core.sensing import HIGHEST_FREQUENCY, LOWEST_FREQUENCY, as_megahertz
from velproj.settings.base import Box, Credited, Urls
from velproj.settings.tables import TableOptions


class RadarSettings(TableOptions, Credited):
    """HF-radar total vectors."""

    url: Urls = Field(description="Totals files or Zarr stores: a path, URL or glob, or a list of them.")
    bbox: Box | None = Field(
        None, description="West, south, east, north in degrees. Default: the whole grid."
    )
    crop: Literal["data", "box"] = Field(
        "data",
        description="`data` trims the grid to the cells that ever hold a good vector. `box` keeps every cell "
        "in the box, so that the grid stays the same as the archive grows.",
    )
    density: Urls | None = Field(
        None, description="CF grids of surface density, with or without time, for the baroclinic terms."
    )
    frequency: float | None = Field(
        None,
        description="The radar's transmit frequency, MHz. It gives the depth at which the current is sensed. "
        "Default: as the files say, if they do.",
    )
    good_flags: list[int] | None = Field(
        None, min_length=1, description="Values of the quality flags to keep. Default: each network's own."
    )
    max_dilution: float | None = Field(
        None,
        gt=0,
        description="Largest geometric dilution of precision to keep. Default: each network's own limit.",
    )
    min_beam_angle: float = Field(
        30.0, ge=0, lt=90, description="Least angle, in degrees, at which the beams may cross (IMOS)."
    )
    max_normalized_error: float = Field(
        0.6, gt=0, description="Largest normalised error of an optimal interpolation to keep (MARACOOS)."
    )
    max_speed: float = Field(6.0, gt=0, description="Faster vectors, in m/s, are dropped as faults.")
    step_minutes: float | None = Field(
        None,
        ge=1,
        description="Step of the time axis; each time takes the nearest map within half a step. "
        "Default: found from the time stamps.",
    )
    columns: dict[str, str | int | list[str | int]] = Field(
        default_factory=dict,
        description="The NetCDF variable or the column (by name, or by number from 1) that holds u, v, lat, "
        'lon or time, as in `{u = "east", v = "north"}`. Default: found by name.',
    )
    units: str | dict[str, str] | None = Field(
        None,
        description='Units of the velocities, such as "cm/s", in NetCDF files, MATLAB files and tables. '
        "Default: as the file says.",
    )
    block_hours: int | None = Field(
        None,
        ge=1,
        description="Length of a block of work and of a stored chunk. It does not change results. "
        "Default: chosen from the size of the grid.",
    )
    removed_files: Literal["keep", "drop"] = Field(
        "keep",
        description="Whether currents and wind from files that have left the archive stay in the store.",
    )

    @field_validator("frequency")
    @classmethod
    def _in_megahertz(cls, value: float | None) -> float | None:
        if value is None or (meant := as_megahertz(value)) == value:
            return value
        rule = f"give the radar's frequency in MHz, from {LOWEST_FREQUENCY:g} to {HIGHEST_FREQUENCY:g}"
        if meant is None:
            raise ValueError(rule)
        unit = "Hz" if value > 1e6 else "kHz"
        raise ValueError(f"{rule}; {value:.10g} looks like {unit}, so write {meant:g}")

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        self.check_roles(("u", "v", "lat", "lon", "time"))
        return self

    def result_settings(self, *without: str) -> dict[str, Any]:
        """The settings that decide results. Of the density, that is only whether there is one."""
        settings = super().result_settings("block_hours", "removed_files", "frequency", *without)
        if "density" in settings:
            settings["density"] = self.density is not None
        return settings
