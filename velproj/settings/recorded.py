"""Settings as a store records them, and how those of a config differ.

A release may add a setting, and its default then gives the results of the release before. So a setting that
a store does not know counts only where it is not at its default.
"""

import json
from collections.abc import Collection, Iterator
from typing import Any

from pydantic import BaseModel

_LOCATIONS = ("url", "storage_options")


class Recorded(dict[str, Any]):
    """A section's settings as JSON. `defaults` names those that have their default value."""

    defaults: frozenset[str] = frozenset()


def recorded(section: BaseModel, without: Collection[str]) -> Recorded:
    """A section without the named keys, and without where its files are."""
    whole, chosen = (
        section.model_dump(mode="json", exclude=set(without), exclude_defaults=only_chosen)
        for only_chosen in (False, True)
    )
    return _marked(whole, chosen)


def _marked(whole: Any, chosen: Any) -> Any:
    if isinstance(whole, list):
        return list(map(_marked, whole, chosen))
    if not isinstance(whole, dict):
        return whole
    table = Recorded(
        (key, _marked(value, chosen.get(key, value))) for key, value in whole.items() if key not in _LOCATIONS
    )
    table.defaults = frozenset(whole.keys() - chosen.keys())
    return table


def without_defaults(settings: Any) -> Any:
    """Only the settings that were given another value than their default."""
    if isinstance(settings, dict):
        defaults = getattr(settings, "defaults", ())
        return {key: without_defaults(value) for key, value in settings.items() if key not in defaults}
    return list(map(without_defaults, settings)) if isinstance(settings, list) else settings


def differences(stored: Any, wanted: Any, path: str = "") -> Iterator[str]:
    """A phrase for each setting that differs between a store and a config."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in sorted(stored.keys() | wanted.keys()):
            if key in stored or not _is_default(wanted, key):
                yield from differences(stored.get(key), wanted.get(key), f"{path}.{key}" if path else key)
    elif isinstance(stored, list) and isinstance(wanted, list) and _are_tables(stored, wanted):
        for number, pair in enumerate(zip(stored, wanted, strict=True), 1):
            yield from differences(pair[0], pair[1], f"{path}.{number}")
    elif stored != json.loads(json.dumps(wanted)):
        yield f"{path} is {json.dumps(stored)} in the store and {json.dumps(wanted)} in the config"


def _is_default(table: dict[str, Any], key: str) -> bool:
    value = table[key]
    is_untouched_section = isinstance(value, Recorded) and bool(value) and not without_defaults(value)
    return key in getattr(table, "defaults", ()) or is_untouched_section


def _are_tables(stored: list[Any], wanted: list[Any]) -> bool:
    return len(stored) == len(wanted) and all(isinstance(item, dict) for item in stored + wanted)
