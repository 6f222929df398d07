"""What a group says of its origin, in its attributes: period, inputs, method, references and caveats.

It follows from the config, the scans of the files and the groups that are read. So it opens no input, enters
no fingerprint, and does not depend on the store's history.
"""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from velproj.core.errors import redact
from velproj.core.time_axis import COVERAGE, time_coverage
from velproj.settings.base import Credited
from velproj.store.manifest import ACCOUNTS


@dataclass(frozen=True)
class Provenance:
    """A stage's own part. That of the groups which it reads is added. Each text is one line."""

    #: Each from `account_of`.
    inputs: Sequence[str] = ()
    method: str | None = None
    #: Papers, by author and year.
    references: Sequence[str] = ()
    #: What a reader must know before using the numbers.
    caveats: Sequence[str] = ()
    #: What the readers guessed. The engine adds those of the stage's catalogs.
    assumptions: Sequence[str] = ()


def account_of(kind: str, files: Iterable[object], *sections: Credited) -> str:
    """One line on the files of one kind, with the providers and licences that their sections name."""
    names = sorted({redact(str(file)) for file in files})
    parts = [f"{kind}: {len(names):,} file{'s' * (len(names) != 1)}, {common_pattern(names)}"]
    for key in ("provider", "license"):
        if given := dict.fromkeys(filter(None, (getattr(section, key) for section in sections))):
            parts.append(f"{key}: {', '.join(given)}")
    return "; ".join(parts)


def common_pattern(names: Sequence[str]) -> str:
    """A glob that matches all the names: their common folder, and their extension if they share one."""
    if len(names) < 2:
        return "".join(names)
    paths = [name.partition("?")[0] for name in names]
    if len(set(paths)) == 1:
        return f"{paths[0]}?*"
    start = os.path.commonprefix(paths)  # noqa: RUF071  commonpath would spoil a URL
    folder = re.sub(r"[^/\\]*$", "", start)
    is_nested = any(re.search(r"[/\\]", path[len(folder) :]) for path in paths)
    extensions = {os.path.splitext(path)[1] for path in paths}
    return f"{folder}{'**/' * is_nested}*{extensions.pop() if len(extensions) == 1 else ''}"


def with_settings(words: str, settings: Mapping[str, Any]) -> str:
    """A method's name, followed by those of the settings that have a value."""
    given = [f"{key} = {value}" for key, value in settings.items() if value is not None]
    return f"{words} ({', '.join(given)})" if given else words


def group_attributes(
    group: str, own: Provenance, template: xr.Dataset, upstream: Sequence[Mapping[str, Any]]
) -> dict[str, str]:
    """The attributes of a group, given those of the groups that it reads. The first gives the period."""
    lines = {
        "inputs": own.inputs,
        "method": [f"/{group}: {own.method}"] if own.method else [],
        "references": own.references,
        "caveats": own.caveats,
        "assumptions": own.assumptions,
    }
    attributes = {key: upstream[0][key] for key in COVERAGE if key in upstream[0]} if upstream else {}
    axis = next((name for name in ("time", "day") if name in template.coords), None)
    if not upstream and axis and template[axis].dtype.kind == "M" and template[axis].size:
        attributes = time_coverage(template[axis].values.ravel())
    for key in ACCOUNTS:
        inherited = [line for other in upstream for line in other.get(key, "").splitlines()]
        if merged := dict.fromkeys([*inherited, *(" ".join(redact(line).split()) for line in lines[key])]):
            attributes[key] = "\n".join(merged)
    return attributes
