"""What every section of the config is made from."""

import os
import re
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from velproj.core.errors import redact
from velproj.settings.recorded import recorded

_SECRET_WORDS = re.compile("key|secret|token|passw|passphrase|credential|auth|connectionstring|cookie")
# Such options say which key to use, or where or how to get it, and do not hold it.
_NAMES_A_SECRET = re.compile(
    "kmskey(id|name|arn)?$|^authority$|(file|filename|path|type|method|mode|policy|algorithm|enabled)$"
)
_WAYS_TO_SIGN_IN = ("anon", "google_default", "cache", "cloud", "browser")


class Unset(float):
    """A function's default that can be told from the same number given."""


def _choices(annotation: Any) -> dict[str, str]:
    """The words that a type allows, by their lower case."""
    if get_origin(annotation) is Literal:
        return {word.lower(): word for word in get_args(annotation) if isinstance(word, str)}
    return {key: word for part in get_args(annotation) for key, word in _choices(part).items()}


class Section(BaseModel):
    """A table of the config. Unknown keys are errors, and nothing changes once it is read."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _spell_choices(cls, given: Any) -> Any:
        """A choice from a list may be typed in any letter case."""
        if not isinstance(given, dict):
            return given
        return {
            key: _choices(cls.model_fields[key].annotation).get(value.strip().lower(), value)
            if isinstance(value, str) and key in cls.model_fields
            else value
            for key, value in given.items()
        }

    def result_settings(self, *without: str) -> dict[str, Any]:
        """The settings that decide results, as JSON: all but where the files are, and the keys named."""
        return recorded(self, without)


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _resolve(url: str, info: ValidationInfo) -> str:
    """Start a relative path at the config's folder, which the loader passes as context."""
    if not url.strip():
        raise ValueError("the path is empty")
    folder = (info.context or {}).get("folder")
    if folder is not None and redact(url) != url:
        raise ValueError("the URL holds a credential; give credentials in the environment")
    chain, _, last = url.rpartition("::")
    if re.fullmatch(r"[a-z][\w+]+(://[^\[]*)?", chain) and not chain.startswith("http"):
        return f"{chain}::{_resolve(last, info)}"  # as in zip://a.nc::b.zip, whose last link is a place
    if "://" in url:
        return url
    url = os.path.expanduser(url)
    if folder is None or os.path.isabs(url):
        return os.path.abspath(url)
    if "://" not in folder:
        return os.path.normpath(os.path.join(folder, url))
    protocol, path = folder.split("://", 1)
    return f"{protocol}://{os.path.normpath(f'{path}/{url}')}"


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | os.PathLike) else value


def _is_secret(key: str, value: Any) -> bool:
    name = re.sub("[^a-z]", "", key.lower())
    if not _SECRET_WORDS.search(name) or _NAMES_A_SECRET.search(name) or isinstance(value, bool | None):
        return False
    if name == "token" and isinstance(value, str):  # gcsfs takes a way to sign in, or the path of a key file
        return not (value in _WAYS_TO_SIGN_IN or value.endswith(".json"))
    return value != "anon"


def _refuse_secrets(options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    if (info.context or {}).get("folder") is None:
        return options  # given from Python, so not written in any file
    for key, value in options.items():
        if isinstance(value, dict):
            _refuse_secrets(value, info)
        elif _is_secret(key, value):
            raise ValueError(
                f"{key} looks like a credential; give credentials in the environment "
                "(AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY for S3)"
            )
        elif isinstance(value, list):
            for table in (item for item in value if isinstance(item, dict)):
                _refuse_secrets(table, info)
    return options


def _check_box(box: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    west, south, east, north = box
    if not (-90 <= south < north <= 90 and -360 <= west < east <= 360):
        raise ValueError(
            "a box is [west, south, east, north] in degrees, with west < east and south < north "
            "(across the date line, let east run past 180)"
        )
    return box


Url = Annotated[str, BeforeValidator(_path_as_text), AfterValidator(_resolve)]
Urls = Annotated[list[Url], BeforeValidator(_as_list), Field(min_length=1)]
Box = Annotated[tuple[float, float, float, float], AfterValidator(_check_box)]
StorageOptions = Annotated[dict[str, Any], AfterValidator(_refuse_secrets)]


class Located(Section):
    """A section that names files."""

    storage_options: StorageOptions = Field(
        default_factory=dict,
        repr=False,
        description="Options for fsspec, such as `endpoint_url` or `anon`. Never credentials.",
    )


class Credited(Located):
    """A section that names input files. Its credits are left out of every dump, so they decide no result."""

    provider: str | None = Field(
        default=None,
        exclude=True,
        description="Who made the data, for the store's attributes and the report.",
    )
    license: str | None = Field(
        default=None, exclude=True, description="The terms of use of the data, recorded with `provider`."
    )
