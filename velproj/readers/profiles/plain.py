"""Current profiles in plain tables: wide, with the level in each column's name, or long, with a row a bin."""

import re

import numpy as np

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.directions import doubt_bearing, stated_sense
from velproj.readers.notes import Notes
from velproj.readers.opened import OpenFile, is_plain
from velproj.readers.profiles.bins import Bins, check_size, from_speed, to_depth
from velproj.readers.profiles.cf import refuse_frame
from velproj.readers.registry import Format, ManualRow
from velproj.readers.series import convert, note_repeats, without_codes
from velproj.readers.table import Column, TextTable, read_table
from velproj.readers.table.header import plain_name
from velproj.settings.profiles import ProfileFormat

_FLOW = r"(sea_)?(water_?)?(current_?|cur_?|vel(ocity)?_?)?"
_TAIL = r"(_(sea_water_)?(vel(ocity)?|current|comp(onent)?))?"
_HOW_COUNTED = r"(_(to|toward|from|true|mag|magnetic))*"
_NAMES = {
    "u": rf"{_FLOW}(u|e|east(ward)?|ucur|u_east|ewct){_TAIL}",
    "v": rf"{_FLOW}(v|n|north(ward)?|vcur|v_north|nsct){_TAIL}",
    "speed": rf"{_FLOW}(speed|spd|cspd|hcsp|mag(nitude)?)",
    "direction": rf"{_FLOW}((to|toward|from)_)?(dir(ection)?|cdir|hcdt){_HOW_COUNTED}",
}
_PLACE = r"depth|below_(the_)?(sea_)?surface|height|above_(the_)?(sea_?)?(bed|floor|bottom)|[hm]ab|at|z"
LEVEL_NAMES = (r"(bin_|cell_)?(depth|height|z|[hm]ab|range|distance|level)(_(above|below|from)\w*)?",)
_SERIES = {
    "water_depth": r"(water|bottom|total|sea_floor)_depth",
    "stress_x": r"(wind_)?stress_x|tau_?x",
    "stress_y": r"(wind_)?stress_y|tau_?y",
}
_LEVEL_IN_LABEL = re.compile(r"(?i)(-?\d+(?:[.,]\d+)?)[\s_]*(?:(mab|cm|m|ft|feet)(?![a-z]|\s*/|[ _.]s))?")
_SENSE_IN_TITLE = r"\bcurrents? (?:is |are )?(?:flow|com|go)(?:e?s|ing|e)? (?:from|towards?|to)\b"
_UNROTATED = r"(vel(ocity)?_?)?(beam_?[1-4]|b[1-4])(_\w+)?|vel(ocity)?_?[1-4xy]|[xy]_vel(ocity)?"


def _wide_columns(table: TextTable, role: str) -> list[tuple[Column, float, str | None]]:
    """The columns of one quantity whose labels hold a level, each with that level and its unit."""
    chosen, found = table.chosen(role), []
    for column in chosen or table.columns:
        match = _LEVEL_IN_LABEL.search(re.sub(r"s\^?-1", "s", column.label))
        name = plain_name(
            _LEVEL_IN_LABEL.sub(" ", column.name, count=1) if re.search(r"\d", column.name) else column.name
        )
        name = re.sub(rf"_({_PLACE}|\d+(m|cm|ft|mab)?|m|ft)(?=_|$)", "", name)
        if match and (chosen or re.fullmatch(_NAMES[role], name)):
            found.append((column, float(match[1].replace(",", ".")), match[2] and match[2].lower()))
    return found if len(found) > 1 else []


def find_roles(table: TextTable) -> tuple[tuple[str, str], bool] | None:
    """The two quantities that give the current, and whether the table is wide."""
    pairs = [("u", "v"), ("speed", "direction")][:: -1 if "speed" in table.options.columns else 1]
    for pair in pairs:
        if all(_wide_columns(table, role) for role in pair):
            return pair, True
        if all(table.find(role, _NAMES[role]) for role in pair):
            return pair, False
    return None


def read_plain(table: TextTable, settings: ProfileFormat) -> Bins:
    """The profiles of a table."""
    found = find_roles(table)
    if found is None:
        if any(re.fullmatch(_UNROTATED, column.name) for column in table.columns):
            raise refuse_frame("beam or instrument", table.source)
        raise table.lacks("v" if table.find("u", _NAMES["u"]) or _wide_columns(table, "u") else "u")
    frame = table.title.find(r"coord(inate)?s?_(sys(tem)?|frame)")
    is_rotated = any(re.search("east|north", column.name) for column in table.columns)
    if frame and re.match(r"(?i)(xyz|beam|inst(rument)?|ship)\b", frame.value) and not is_rotated:
        raise refuse_frame(frame.first_cell, table.source)
    roles, is_wide = found
    if is_wide:
        columns, levels, unit = _pair_columns(table, roles)
        label = repr(columns[0][0].wording)
        given = settings.unit_of("level", main=False)
        if not (unit or given):
            raise AmbiguousInput(
                f"{table.source}: the number in {label} has no unit, and may only count the bins. "
                'If it is the level, set `units = {level = "m", ...}`; if not, put the levels in the '
                'header, as in "u (2.5 m)".'
            )
        levels = levels * convert(
            "level", unit and unit.removesuffix("ab"), given, "length", table.source, table.notes
        )
    else:
        columns = [[table.require(role, _NAMES[role])] for role in roles]
        column = table.require("level", *LEVEL_NAMES)
        label, levels = (
            repr(column.wording),
            table.quantity(column, "level", "length", main=False)[:, np.newaxis],
        )
        levels = without_codes(levels, 500, 900, column.label, table.notes)
    current = _current(table, settings, roles, columns)

    doubt_bearing(table, columns[1][0], settings.declination)

    series = dict(zip(("lat", "lon"), table.positions(), strict=True))
    for role, pattern in _SERIES.items():
        if (other := table.find(role, pattern)) is not None:
            quantity = "length" if role == "water_depth" else "stress"
            series[role.removeprefix("water_")] = table.quantity(other, role, quantity, main=False)
    if "depth" not in series and (depth_in_title := table.title.length(_SERIES["water_depth"])):
        series["depth"] = np.full(len(table), depth_in_title)
    stated = stated_vertical(label, levels)
    depth = to_depth(levels, stated, label, settings, table.source, table.notes, water=series.get("depth"))
    time = table.times(may_be_one=not is_wide)
    bins = Bins("table of current profiles", time, depth, current, series, table.notes, table.zone_assumed)
    return bins if is_wide else _gather(bins, table.source)


def stated_vertical(label: str, levels: np.ndarray) -> str | None:
    """What a label says that its levels measure, if it leaves no doubt."""
    words = plain_name(label)
    if re.search(r"(above|from)_(the_)?(sea_?)?(bed|floor|bottom)|(?<![a-z])[hm]ab(?![a-z])", words):
        return "above_bed"
    if relative := re.search(r"(above|below)_(the_)?(instrument|sensor|transducer)", words):
        return f"{relative[1]}_instrument"
    return (
        "below_surface"
        if re.search(r"depth|below_(the_)?(sea_)?surface", words) or not (levels > 0).any()
        else None
    )


def _pair_columns(
    table: TextTable, roles: tuple[str, str]
) -> tuple[list[list[Column]], np.ndarray, str | None]:
    first, second = (sorted(_wide_columns(table, role), key=lambda item: item[1]) for role in roles)
    if [item[1:] for item in first] != [item[1:] for item in second] or len({item[2] for item in first}) > 1:
        raise InputError(
            f"{table.source}: the columns of {roles[0]} and {roles[1]} are not at the same levels in the "
            "same unit. Mend the header, or list the columns of each in `columns`."
        )
    columns = [[item[0] for item in group] for group in (first, second)]
    return columns, np.array([[item[1] for item in first]]), first[0][2]


def _current(
    table: TextTable, settings: ProfileFormat, roles: tuple[str, str], columns: list[list[Column]]
) -> np.ndarray:
    parts = []
    for role, group in zip(roles, columns, strict=True):
        quantity, default, main = (
            ("angle", "degrees", False) if role == "direction" else ("speed", None, True)
        )
        factors = [table.factor(group[0], role, quantity, default, main=main)]
        notes, table.notes = table.notes, Notes()  # one note stands for the columns of all levels
        factors += [
            table.factor(column, role, quantity, group[0].unit or default, main=main) for column in group[1:]
        ]
        table.notes = notes
        values = np.column_stack([table.measured(column) for column in group])
        if role != "direction":
            values = without_codes(values, 1 / factors[0], 5 / factors[0], role, notes)
        parts.append(values * factors)
    if roles[0] == "u":
        return parts[0] + 1j * parts[1]
    stated = stated_sense(columns[1][0].wording) or stated_sense(
        " ".join(table.title.phrases(_SENSE_IN_TITLE))
    )
    sense = "from" if stated == "from" else settings.direction
    record = table.notes.add if stated == sense else table.notes.assume
    record(f"Directions are those {sense} which the current flows (`direction`).")
    return from_speed(parts[0], parts[1], sense)


def _gather(rows: Bins, source: object) -> Bins:
    """Profiles from rows of one bin each."""
    rows.depth = np.broadcast_to(rows.depth, rows.current.shape).round(2)
    known = np.flatnonzero(~np.isnat(rows.time) & np.isfinite(rows.depth[:, 0]))
    if not known.size:
        raise InputError(f"{source}: no row has both a time and a level.")
    if lost := np.isfinite(rows.current[~np.isnat(rows.time) & np.isnan(rows.depth[:, 0])]).sum():
        rows.notes.doubt(f"{lost} currents without a level are dropped.")
    rows = rows.rows(
        known[np.lexsort((np.isnan(rows.current[known, 0]), rows.depth[known, 0], rows.time[known]))]
    )
    repeats = np.concatenate(
        [[False], (np.diff(rows.time).astype(int) == 0) & (np.diff(rows.depth[:, 0]) == 0)]
    )
    differences = np.where(repeats, np.abs(rows.current - np.roll(rows.current, 1))[:, 0], np.nan)
    note_repeats(rows.time, differences, rows.zone_assumed, source, rows.notes)
    rows = rows.rows(np.flatnonzero(~repeats))

    time, firsts, profile = np.unique(rows.time, return_index=True, return_inverse=True)
    position = np.arange(profile.size) - firsts[profile]
    check_size(time.size, position.max() + 1, source)
    current = np.full((time.size, position.max() + 1), complex(np.nan, np.nan))
    depth = np.full(current.shape, np.nan)
    current[profile, position], depth[profile, position] = rows.current[:, 0], rows.depth[:, 0]
    series = {name: np.fmax.reduceat(values, firsts) for name, values in rows.series.items()}
    return Bins(rows.format, time, depth, current, series, rows.notes)


def _holds_profiles(opened: OpenFile) -> bool:
    table = opened.first_rows
    if table is None or (found := find_roles(table)) is None:
        return False
    return found[1] or table.find("level", *LEVEL_NAMES) is not None


FORMAT = Format(
    manual=[
        ManualRow(
            "plain table",
            "a column for each level, or a row for each bin",
            "`vertical` says what the levels measure, if the header does not",
        )
    ],
    matches=is_plain,
    read=lambda opened, settings: read_plain(read_table(opened.file, settings), settings),
    holds=_holds_profiles,
)
