"""The `--set KEY=VALUE` option."""

import tomllib
from collections.abc import Iterable
from typing import Any

from velproj.core.errors import ConfigError


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` pairs as a table. A value is TOML, or else plain text; a key may be dotted."""
    keys: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise ConfigError(f"--set {assignment}: write it as KEY=VALUE, with a key of the config.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        outer, dot, inner = key.partition(".")
        held = keys.get(outer)
        keys[outer] = {**(held if isinstance(held, dict) else {}), inner: value} if dot else value
    return keys
