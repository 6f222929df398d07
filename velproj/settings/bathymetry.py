"""The [bathymetry] section."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from velproj.settings.base import Credited, Urls

_TABLE_KEYS = ("depth", "lat", "lon")
_Depth = Annotated[float, Field(gt=0)]


class BathymetrySettings(Credited):
    """Water depth."""

    url: Urls = Field(
        default_factory=list, description="Rasters or meshes. Where several cover a point, the first is used."
    )
    depth: _Depth | Annotated[list[_Depth], Field(min_length=1)] | None = Field(
        None,
        description="In place of `url`, for radar series at separate points: the depth in m, or a list with "
        "one for each point, in the order that `velproj inspect` gives.",
    )
    positive: Literal["down", "up"] | None = Field(
        None,
        description="`down` if the files hold depths, `up` if they hold elevations. "
        "Default: as each file says, or as its values show if they leave no doubt.",
    )
    units: str | None = Field(
        None, description='Units of the depths, such as "ft". Default: as the file says, else metres.'
    )
    crs: str | None = Field(
        None,
        description='Coordinate system of files that do not state theirs, such as "EPSG:26918". '
        "Default: longitude and latitude.",
    )
    columns: dict[str, str | int] = Field(
        default_factory=dict,
        description="The NetCDF variable or the column (by name, or by number from 1) that holds depth, lat "
        "or lon, as in `{lat = 1, lon = 2}`. Default: found by name; without a header, lon, lat, depth.",
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark of a table. Default: from the numbers."
    )
    delimiter: str | None = Field(
        None, min_length=1, max_length=1, description='What parts the columns; " " is any run of spaces.'
    )
    missing_values: list[float | str] = Field(
        default_factory=list,
        description="Further numbers or words that mean a missing value in a table or NetCDF.",
    )
    max_gap_km: float | None = Field(
        None,
        gt=0,
        description="Scattered soundings further apart than this are not joined. Default: all are.",
    )

    @field_validator("crs")
    @classmethod
    def _check_crs(cls, crs: str | None) -> str | None:
        if crs is not None:
            import pyproj

            try:
                pyproj.CRS.from_user_input(crs)
            except pyproj.exceptions.CRSError:
                raise ValueError(f'{crs!r} is not a coordinate system; an example is "EPSG:26918"') from None
        return crs

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if bool(self.url) == (self.depth is not None):
            raise ValueError("give either url, or for radar series at separate points their depth")
        if not self.url and (idle := sorted(self.model_dump(exclude_defaults=True).keys() - {"depth"})):
            raise ValueError(f"{idle[0]} describes the files of url; depth is in m, positive down")
        return self

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if unknown := [role for role in self.columns if role not in _TABLE_KEYS]:
            raise ValueError(f"columns cannot name {unknown[0]!r}. Choose from: {', '.join(_TABLE_KEYS)}")
        return self
