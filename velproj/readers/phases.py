"""What the phases in a table of harmonic constants refer to: which meridian, and whose definitions."""

import re

import numpy as np

from velproj.core.errors import AmbiguousInput
from velproj.kernels.tides import astronomy, noaa
from velproj.readers.table import Column, TextTable
from velproj.readers.table.zone import stated_zone
from velproj.settings.tables import parse_zone

_GREENWICH = (
    r"\b(?:phases?|lags?|epochs?)\b[^.;]{0,40}\b(?:greenwich|gmt|utc)\b(?! ?[-+\u2212] ?\d)|greenwich phase"
)
_FOREMAN_COLUMNS = r"angular_frequency|(amplitude|phase|a|g)_ci|(amp|pha)_err|snr"


def to_greenwich(
    table: TextTable, column: Column, phase: np.ndarray, names: np.ndarray, speed: np.ndarray
) -> np.ndarray:
    """Phase lags behind Greenwich, from those of a column that may be on a zone's clock."""
    if word := re.search(
        r"(?i)\b(leads?|hours?|hrs?|minutes?)\b(?! (east|west))", re.sub(r"\d ?\w+", "", column.wording)
    ):
        raise AmbiguousInput(
            f"{table.source}: {column.label!r} says {word[0]!r}, but phases must be lags in degrees. "
            "Convert them."
        )
    if not (hours := _zone_hours(table, column)):
        table.notes.add(f"Phases ({column.label}) are lags behind Greenwich.")
        return phase
    known = {name: _speed(name) for name in set(names)}
    speed = np.array(
        [own if np.isnan(known[name]) else known[name] for name, own in zip(names, speed, strict=True)]
    )
    if np.isnan(speed).any():
        raise AmbiguousInput(
            f"{table.source}: the speed of {names[np.isnan(speed)][0]!r} is not known, so its phase cannot "
            "be turned to Greenwich. Add a column `speed`, or remove the row."
        )
    table.notes.add(
        f"Phases ({column.label}) are on the clock of UTC{hours:+g} h, and are turned to Greenwich."
    )
    return phase - speed * hours


def _zone_hours(table: TextTable, column: Column) -> float:
    """By the column's own label, else by the setting, else by the title."""
    if re.search(r"(?i)(greenwich|gmt|utc)(?! ?[-+\u2212] ?\d)", column.wording):
        return 0  # a zone in the title is then only the site's
    name, local = stated_zone(table.title, [column])
    local = local or next(iter(table.title.phrases(r"\blocal (?:phase|epoch|standard|mean).*")), None)
    in_label = re.search(r"(?i)local|lst|(gmt|utc) ?[-+\u2212]", column.wording)
    if not in_label and table.title.phrases(_GREENWICH):
        return 0
    # Tide tables write the zone ten hours east of Greenwich as -1000, so a bare sign settles nothing.
    is_bare = name is not None and name[0] in "+-" and not table.title.phrases(r"(?:utc|gmt)[ _]?offset")
    zone = parse_zone(table.options.time_zone or ("" if is_bare else name or ""))
    if zone is None and not (name or local):
        return 0
    if zone is None or (offset := zone.utcoffset(None)) is None:
        raise AmbiguousInput(
            f"{table.source}: {column.label!r} is a local phase, but the offset of "
            f"{table.options.time_zone or local or name!r} is not certain. Set `time_zone` to one such as "
            '"+10:00" (east is positive), or to "UTC" if the phases are Greenwich\'s.'
        )
    return offset.total_seconds() / 3600


def _speed(name: str) -> float:
    name = astronomy.standard_name(name)
    if name in noaa.NAMES:
        return noaa.speed(name)
    return (
        float(np.rad2deg(astronomy.frequencies([name])[0]) * 3600)
        if name in astronomy.known_names()
        else np.nan
    )


def foreman_over_noaa(name: str) -> complex:
    """A constituent of unit amplitude by Foreman's definition over the same by NOAA's, over a nodal cycle."""
    seconds = 1.15e9 + np.linspace(0, 18.61 * 31_557_600, 200)  # from 2006
    return complex(np.mean(astronomy.phasors([name], seconds, 45.0) / noaa.phasors([name], seconds)))


def stated_convention(table: TextTable, names: np.ndarray, speed: np.ndarray) -> str:
    """`noaa` or `foreman`, by the speeds, the title, or the columns that UTide and velproj write."""
    column = table.find("", "convention")
    words = [
        *table.title.phrases(r"foreman|\bu_?tide|\bt_?tide|schureman|noaa"),
        table.first(column) if column else "",
    ]
    said = {"noaa" if word.lower() in ("noaa", "schureman") else "foreman" for word in words if word}
    convention = noaa.convention_by_speed(list(names), speed) or (said.pop() if len(said) == 1 else None)
    convention = convention or ("foreman" if table.find("", _FOREMAN_COLUMNS) else None)
    if convention:
        table.notes.add(f"The constants follow the {convention} convention.")
    elif twofold := sorted(set(noaa.TWOFOLD) & set(names)):
        table.notes.doubt(
            f"The phase of {' and '.join(twofold)} is taken as NOAA defines it. For constants from UTide or "
            '`tidal_harmonics`, add the title line "Convention: Foreman". Otherwise add '
            '"Convention: NOAA".'
        )
    return convention or "noaa"
