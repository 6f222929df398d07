"""Reading TOML into a model of settings, with errors that name the key and the mend."""

import os
import tomllib
import types
import typing
from collections.abc import Mapping
from typing import Any

import fsspec
from pydantic import BaseModel, ValidationError, create_model

from velproj.core.errors import ConfigError, suggestion
from velproj.settings.text import decode_text

Model = typing.TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], values: Mapping[str, Any], source: str, folder: str | None = None) -> Model:
    """Build a model, or raise one ConfigError that says what is wrong with each key."""
    try:
        return model.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        faults = error.errors()
        # A misspelt key is also a missing one; the suggestion says all that is needed.
        unknown = [fault for fault in faults if fault["type"] == "extra_forbidden"]
        lines = dict.fromkeys(_explain(model, fault) for fault in unknown or faults)
        raise ConfigError(f"{source}: " + "\n  ".join(lines)) from None


def load_file(model: type[Model], path: str | os.PathLike[str]) -> Model:
    """Read and check a TOML file. Relative paths in it start at its folder."""
    url = os.fspath(path)
    url = url if "://" in url else os.path.abspath(os.path.expanduser(url))
    return validate(model, read_toml(url), url, folder=os.path.dirname(url))


def read_section(path: str | os.PathLike[str], name: str, model: type[Model]) -> Model | None:
    """One section of a config file, if it has that. The others are not checked."""
    fields: dict[str, Any] = {name: (model | None, None)}
    return getattr(load_file(create_model("Sections", **fields), path), name)


def read_toml(url: str) -> dict[str, Any]:
    """The tables of a TOML file, unchecked."""
    try:
        filesystem, path = fsspec.url_to_fs(url)
        content = filesystem.cat_file(path)
    except FileNotFoundError:
        raise ConfigError(f"{url}: there is no such file. `velproj init radar` prints a config.") from None
    except Exception as error:  # each file system has errors of its own
        raise ConfigError(f"{url}: cannot be read ({type(error).__name__}: {error}).") from error
    text = decode_text(content, url)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = " Write Windows paths with forward slashes or in single quotes." if "\\" in text else ""
        raise ConfigError(f"{url}: is not valid TOML: {error}.{hint}") from None


def section_model(annotation: Any) -> type[BaseModel] | None:
    """The model inside an annotation such as `list[Source] | None`, if there is one."""
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(section_model, typing.get_args(annotation))), None)


def _explain(model: type[BaseModel], fault: Any) -> str:
    tables: list[str] = []
    key = ""
    for part in fault["loc"]:
        if key or not isinstance(part, str):
            continue  # a position in a list, or a branch of a union
        field = model.model_fields.get(part)
        if field and (inner := section_model(field.annotation)):
            tables.append(part)
            model = inner
        else:
            key = part
    table = f"[{'.'.join(tables)}] " if tables else ""
    if fault["type"] == "extra_forbidden":
        return f"{table}{key!r} is not a known {'key' if tables else 'section'}. " + suggestion(
            key, model.model_fields
        )
    if fault["type"] == "missing" and fault["loc"][-1] == key:
        return f"{table}{key} is missing. {model.model_fields[key].description or ''}".strip()
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    return f"{table}{key}: {message}." if key else f"{table}{message}."
