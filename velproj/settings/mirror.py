"""The [mirror] section: which public archives to copy, and where to."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from velproj.core.errors import redact
from velproj.settings.base import Box, Located, Section, Url, Urls
from velproj.settings.output import Moment

SERVICES = ("hfrnet", "coops", "ndbc")


def _check_address(address: str) -> str:
    if not address.startswith(("http://", "https://")):
        raise ValueError("an address starts with https:// or http://")
    if redact(address) != address:
        raise ValueError("the address holds a credential, which a config must not")
    return address.rstrip("/")


def _as_texts(value: Any) -> Any:
    """One item stands for a list of one, and a station's number need not be quoted."""
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in items]


def _matching(pattern: str, meaning: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"{text!r} is not {meaning}")
        return text

    return AfterValidator(check)


_Address = Annotated[str, AfterValidator(_check_address)]
_ID = _matching(r"[A-Za-z0-9]+", "an id of letters and digits")
_Upper = Annotated[str, _ID, AfterValidator(lambda text: text.upper())]
_Lower = Annotated[str, _ID, AfterValidator(lambda text: text.lower())]
_Resolution = Annotated[str, _matching(r"[0-9]+k?m", "a resolution, such as 6km or 500m")]
_Name = Annotated[str, _matching(r"[A-Za-z0-9][A-Za-z0-9_-]*", "a name of letters, digits, - and _")]
_SEVERAL = BeforeValidator(_as_texts)


class ServiceSettings(Section):
    """How a web service is asked."""

    pause_seconds: float = Field(0.5, ge=0, description="Least time between requests.")
    attempts: int = Field(6, ge=1, le=20, description="Tries of a request that fails or is throttled.")
    backoff_seconds: float = Field(5.0, ge=0, description="Wait after a failure. It doubles with each try.")
    timeout_seconds: float = Field(120.0, gt=0, description="Longest silence of the server within a request.")


class HfrnetSettings(ServiceSettings):
    """Hourly US HFRNet totals from the NCEI archive."""

    regions: Annotated[list[_Upper], _SEVERAL] = Field(
        min_length=1, description="NCEI's region folders: USEGC, USWC, USHI, PRVI, GAK, AKNS or GLNA."
    )
    resolutions: Annotated[list[_Resolution], _SEVERAL] = Field(
        ["6km"], min_length=1, description="Grids, as in the files' names: 500m, 1km, 2km or 6km."
    )
    producer: Literal["SIO", "NDBC"] = Field(
        "SIO", description="Whose file to take for an hour that both made."
    )
    address: _Address = Field(
        "https://www.ncei.noaa.gov/data/oceans/ioos/hfradar/rtv", description="The folder of the years."
    )
    connections: int = Field(4, ge=1, le=16, description="Downloads at once.")
    pause_seconds: float = Field(0.1, ge=0, description="Least time between requests.")


class CoopsSettings(ServiceSettings):
    """Water levels, harmonic constants and datums from NOAA CO-OPS."""

    stations: Annotated[list[_Upper], _SEVERAL] = Field(min_length=1, description="Station ids.")
    products: Annotated[list[Literal["levels", "constants", "datums"]], _SEVERAL] = Field(
        ["levels", "constants", "datums"], min_length=1, description="What to copy for each station."
    )
    datum: Literal["MSL", "MLLW", "MLW", "MTL", "MHW", "MHHW", "NAVD", "STND", "IGLD", "LWD", "CRD"] = Field(
        "MSL", description="The zero of the levels. Each datum has its own folder."
    )
    data_address: _Address = Field(
        "https://api.tidesandcurrents.noaa.gov/api/prod/datagetter", description="The data service."
    )
    metadata_address: _Address = Field(
        "https://api.tidesandcurrents.noaa.gov/mdapi/prod/webapi", description="The metadata service."
    )


class NdbcSettings(ServiceSettings):
    """Wind and pressure from NOAA NDBC's standard meteorological files."""

    stations: Annotated[list[_Lower], _SEVERAL] = Field(min_length=1, description="Station ids.")
    address: _Address = Field(
        "https://www.ndbc.noaa.gov/data", description="The folder of historical/, stdmet/ and realtime2/."
    )


class BoxSettings(Located):
    """A box cut from any Zarr store or NetCDF files, such as IMOS radar, ERA5 wind or a bathymetry."""

    name: _Name = Field(description="The box's folder in the mirror.")
    url: Urls = Field(description="The source: a Zarr store, or NetCDF files as a URL, glob or list.")
    bbox: Box | None = Field(None, description="West, south, east, north in degrees. Default: everywhere.")
    variables: Annotated[list[str], _SEVERAL] | None = Field(
        None, min_length=1, description="The variables to copy, with their coordinates. Default: all."
    )
    recheck_days: int = Field(
        10,
        ge=0,
        description="This many of a Zarr store's last days are read again, since they may be revised.",
    )
    attempts: int = Field(4, ge=1, le=20, description="Tries of a read that fails.")
    backoff_seconds: float = Field(5.0, ge=0, description="Wait after a failure. It doubles with each try.")


class MirrorSettings(Located):
    """Copies of public archives, which `velproj mirror` keeps up to date."""

    url: Url = Field(description="The folder or bucket prefix that receives the copies.")
    start: Moment | None = Field(None, description="First day to copy. Default: the start of [period].")
    end: Moment | None = Field(
        None, description="First day not to copy. Default: the end of [period], or else none."
    )
    hfrnet: HfrnetSettings | None = Field(None, description="HFRNet totals from NCEI.")
    coops: CoopsSettings | None = Field(None, description="Tide gauges from CO-OPS.")
    ndbc: NdbcSettings | None = Field(None, description="Wind from NDBC.")
    boxes: list[BoxSettings] = Field([], description="Boxes of Zarr or NetCDF sources, as [[mirror.boxes]].")

    def sources(self) -> dict[str, ServiceSettings | BoxSettings]:
        """Each source's settings, by the name of its folder."""
        services = {name: getattr(self, name) for name in SERVICES if getattr(self, name)}
        return services | {box.name: box for box in self.boxes}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.sources():
            raise ValueError(
                "there is nothing to copy; add [mirror.hfrnet], [mirror.coops], [mirror.ndbc] "
                "or [[mirror.boxes]]"
            )
        names = [*SERVICES, *(box.name.lower() for box in self.boxes)]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the name {name!r} is taken; give each box a name of its own")
        if self.start and self.end and self.start >= self.end:
            raise ValueError("start must come before end")
        return self
