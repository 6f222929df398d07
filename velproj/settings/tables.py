"""The keys that say how a plain table is read, shared by every section that reads one."""

import codecs
import re
from collections.abc import Iterable
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Annotated, Any, Literal, Self, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from velproj.core.errors import ConfigError, suggestion
from velproj.settings.base import Credited, Section

# Hours east of Greenwich. CST, IST, BST and AST each name several zones, so they are not here.
_ABBREVIATIONS = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
    **{"AKDT": -8, "AKST": -9, "HST": -10, "ADT": -3, "NST": -3.5, "NDT": -2.5},
}
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?")


@lru_cache(maxsize=1024)  # a word such as Date/Time is looked for among all the zones
def parse_zone(name: str) -> tzinfo | None:
    """The zone of an IANA name, an offset such as UTC-5, or an abbreviation with one meaning; else None."""
    word = name.strip().upper().replace("\N{MINUS SIGN}", "-")
    if word in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[word])) if _ABBREVIATIONS[word] else UTC
    if (match := _OFFSET.fullmatch(word)) and int(match[2]) <= 14:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    if not re.fullmatch(r"[A-Z]{2,}(/[A-Z0-9_+-]{3,}){1,2}", word):
        return None
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        return next((ZoneInfo(key) for key in available_timezones() if key.upper() == word), None)


StationId = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class TableOptions(Section):
    """What a file leaves unsaid, or says wrongly."""

    columns: dict[str, str | int | list[str | int]] = Field(
        default_factory=dict,
        description="The column (by name, or by number from 1) or NetCDF variable that holds each quantity, "
        'as in `{time = ["Day", "Hour"], water_level = "WL"}`. Default: found by name.',
    )
    units: str | dict[str, str] | None = Field(
        default=None,
        description='Units of the main quantity, such as "ft" or "knots", or of each, as in '
        '`{speed = "knots", pressure = "hPa"}`. Default: as the file says.',
    )
    time_zone: str | None = Field(
        default=None,
        description='Zone of stamps that have no offset: "America/New_York" follows daylight saving, '
        '"-05:00" does not. Default: as the file says, else UTC.',
    )
    day_first: bool | None = Field(
        default=None,
        description="Whether 01/02/2024 is 1 February. Default: from the dates, if they leave no doubt.",
    )
    time_format: str | None = Field(
        default=None,
        description='A strptime pattern such as "%Y %j %H%M", or for numbers "excel", "matlab", "unix" or '
        '"days since 1950-01-01". Default: any usual spelling.',
    )
    repeated_hour: Literal["first", "second", "drop"] | None = Field(
        default=None,
        description="Which pass a stamp belongs to when clocks go back and the order of rows does not tell.",
    )
    delimiter: str | None = Field(
        default=None,
        min_length=1,
        max_length=1,
        description='What parts the columns; " " is any run of spaces.',
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark. Default: from the numbers."
    )
    encoding: str | None = Field(
        default=None,
        description='Code page of the text, such as "cp1251". Default: Unicode, else Western European.',
    )
    missing_values: list[float | str] = Field(
        default_factory=list, description="Further numbers or words that mean a missing value."
    )

    @field_validator("time_zone")
    @classmethod
    def _check_zone(cls, name: str | None) -> str | None:
        if name is not None and parse_zone(name) is None:
            raise ValueError(
                f'{name!r} is not a time zone. Give a name such as "America/New_York", or an offset such as '
                '"-05:00"'
            )
        return name

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "a".encode(codecs.lookup(name).name)
        except LookupError:
            raise ValueError(f'{name!r} is not an encoding; examples are "cp1252" and "utf-16"') from None
        return name

    @property
    def missing_codes(self) -> tuple[float, ...]:
        """The numbers among `missing_values`."""
        return tuple(value for value in self.missing_values if not isinstance(value, str))

    def unit_of(self, role: str, *, main: bool = True) -> str | None:
        """The units named for this quantity. A lone string speaks of the main quantity only."""
        if isinstance(self.units, dict):
            return self.units.get(role)
        return self.units if main else None

    def check_roles(self, roles: Iterable[str]) -> None:
        """Refuse a quantity in `columns` or `units` that the section does not read."""
        known = list(roles)
        for role in (*self.columns, *(self.units if isinstance(self.units, dict) else ())):
            if role not in known:
                raise ValueError(f"{role!r} is not a quantity that is read here. {suggestion(role, known)}")


class StationOptions(TableOptions, Credited):
    """The keys of files that hold the records of stations."""

    id: StationId | None = Field(
        default=None, description="The station's id. Default: from the file or its path."
    )
    lat: float | None = Field(
        default=None, ge=-90, le=90, description="The station's latitude, degrees north."
    )
    lon: float | None = Field(
        default=None, ge=-360, le=360, description="The station's longitude, degrees east."
    )

    @model_validator(mode="after")
    def _check_position(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("lat and lon go together")
        return self


Source = TypeVar("Source", bound=StationOptions)
Settings = TypeVar("Settings", bound=Section)


def list_sources(section: StationOptions, kind: type[Source], sources: list[Source]) -> list[Source]:
    """The section's own `url` as a source, then its `sources`, which inherit all but id and position."""
    given = {key: getattr(section, key) for key in kind.model_fields}
    listed = [kind.model_construct(**given)] if given["url"] else []
    for source in sources:
        unset = [
            key for key in given if getattr(source, key) in (None, {}, []) and key not in ("id", "lat", "lon")
        ]
        listed.append(source.model_copy(update={key: given[key] for key in unset}))
    return listed


def from_arguments(kind: type[Settings], **arguments: Any) -> Settings:
    """A section made from a function's keyword arguments, with a ConfigError for any that is wrong."""
    given = {key: value for key, value in arguments.items() if value is not None}
    for key in given:
        if key not in kind.model_fields:
            raise ConfigError(f"{key} is not an option. {suggestion(key, kind.model_fields)}")
    try:
        return kind(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        place = f"{fault['loc'][0]}: " if fault["loc"] else ""
        raise ConfigError(f"{place}{fault['msg'].removeprefix('Value error, ').rstrip('.')}.") from None
