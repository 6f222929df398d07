"""Finding the delimiter, the header and the first row of data, from the first lines of a table."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field

from velproj.readers.table.cells import kind_of, split_mark
from velproj.readers.table.header import is_ruler, is_units_row, split_spaced_header
from velproj.settings.tables import parse_zone

_DELIMITERS = ("\t", ";", ",", "|", " ")
_VALUES = ("date", "clock", "number")
_SAMPLE_ROWS = 60
_PREAMBLE_LINES = 2000
_LONGEST_HEADER = 100_000  # characters
_KEYED = re.compile(r"[^\W\d][\w ()/.-]{0,40}(:(?!\S)|=)")
_LISTING = re.compile(r"(?i)(columns?|fields|variables)\s*[:=]\s*")
COMMENT_MARKS = ("#", "%", "!", "//")


@dataclass
class TableLayout:
    """Where things are. `groups` lists the fields of each column, as a stamp may take several."""

    delimiter: str
    kinds: list[str]
    start: int = 0
    header_line: int | None = None
    labels: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    groups: list[list[int]] = field(default_factory=list)
    fields: int = 0
    score: float = 0
    has_widths: bool = False  # as in USGS's files

    @property
    def is_ndbc(self) -> bool:
        """NDBC leaves the last columns out of a row where it has no values for them."""
        return [label.upper() for label in self.labels[:3]] in (["YY", "MM", "DD"], ["YYYY", "MM", "DD"])

    def is_data(self, cells: list[str]) -> bool:
        """Whether these cells have the look of the rows below."""
        kinds = [kind_of(cell) for cell in cells]
        if "date" in self.kinds:
            at = self.kinds.index("date")
            return (
                len(kinds) > at and kinds[at] == "date" and sum(map(bool, cells)) >= min(2, len(self.kinds))
            )
        numeric = [at for at, kind in enumerate(self.kinds) if kind == "number"]
        found = [kinds[at] for at in numeric if at < len(kinds)]
        return len(found) >= min(3, len(numeric)) and "number" in found and "text" not in found


def split_line(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one line."""
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def first_lines(text: str) -> list[str]:
    """Enough lines from the top to hold any title and a fair sample of rows."""
    lines: list[str] = []
    position = rows = 0
    while position < len(text) and rows < _SAMPLE_ROWS and len(lines) < _PREAMBLE_LINES:
        end = text.find("\n", position)
        end = len(text) if end < 0 else end
        lines.append(line := text[position:end])
        rows += bool(re.match(r'[\s"]*[-+]?\.?\d', line))
        position = end + 1
    return lines


def find_layout(lines: list[str], delimiter: str | None) -> TableLayout | None:
    """The reading of these lines under which most cells are values and the header fits, if there is one."""
    if delimiter is None and lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I)):
        delimiter = hint[1]
    best, top = None, "".join(lines)
    for mark in delimiter or [mark for mark in _DELIMITERS if mark in top or mark == " "]:
        layout = _try_delimiter(lines, mark)
        if layout and (best is None or layout.score > best.score):
            best = layout
        if best and best.score >= 2:
            break  # every cell is a value, and the header fits
    return best


def _try_delimiter(lines: list[str], delimiter: str) -> TableLayout | None:
    live = [number for number, line in enumerate(lines) if not line.lstrip().startswith(COMMENT_MARKS)]
    sample: list[list[str]] = []
    for number in reversed(live):
        cells = split_line(lines[number], delimiter)
        if any(kind_of(cell) in _VALUES for cell in cells):
            sample.append(cells)
            if len(sample) == _SAMPLE_ROWS // 2:
                break
    # In a short table the title lines may outnumber the rows, so rows with a date are trusted first.
    dated = [cells for cells in sample if len(cells) > 1 and kind_of(cells[0]) == "date"]
    if not dated and sample and "date" in (last := list(map(kind_of, sample[0]))):
        at = last.index("date")
        alike = [cells for cells in sample if len(cells) == len(last) and kind_of(cells[at]) == "date"]
        dated = alike if len(alike) > 1 and "number" in last else []
    sample = dated if len(dated) > 1 or dated == sample[:1] else sample
    if not sample:
        return None
    width = Counter(map(len, sample)).most_common(1)[0][0]
    if width < 2 and delimiter != " ":
        return None
    sample = [cells for cells in sample if len(cells) == width]
    layout = TableLayout(delimiter, [_usual_kind(column) for column in zip(*sample, strict=True)])
    start = next((number for number in live if layout.is_data(split_line(lines[number], delimiter))), None)
    if start is None:
        return None
    layout.start = start
    _find_header(layout, lines, sample[0])
    rows = [split_line(lines[number], delimiter) for number in live if number >= layout.start]
    layout.fields = max(*map(len, rows), sum(map(len, layout.groups)))
    values = sum(kind != "text" for kind in layout.kinds) / width
    fits = len(layout.labels) == len(layout.groups) > 1
    # Spaces part almost any line, so they must do clearly better than a real delimiter.
    layout.score = values + fits - 0.3 * (delimiter == " ") - (width < 2)
    return layout


def _usual_kind(cells: tuple[str, ...]) -> str:
    kinds = Counter(kind for cell in cells if (kind := kind_of(cell)) != "missing")
    return kinds.most_common(1)[0][0] if kinds else "missing"


def _groupings(layout: TableLayout, row: list[str]) -> list[list[list[int]]]:
    """Each field as a column; then, for spaces, with AM or a zone joined to its clock, and to its date."""
    alone = [[at] for at in range(len(row))]
    if layout.delimiter != " ":
        return [alone]
    clocks: list[list[int]] = []
    for at, cell in enumerate(row):
        is_suffix = cell.upper() in ("AM", "PM") or (
            parse_zone(cell) and re.fullmatch(r"[A-Za-z].*|[-+]\d\d:?\d\d", cell)
        )
        if clocks and is_suffix and layout.kinds[clocks[-1][0]] == "clock":
            clocks[-1].append(at)
        else:
            clocks.append([at])
    stamps: list[list[int]] = []
    for group in clocks:
        if stamps and layout.kinds[group[0]] == "clock" and layout.kinds[stamps[-1][-1]] == "date":
            stamps[-1] = stamps[-1] + group
        else:
            stamps.append(group)
    return [clocks, stamps, alone]


def _find_header(layout: TableLayout, lines: list[str], row: list[str]) -> None:
    """Of the few lines above the data, the header is the nearest that names every column and is not units."""
    groupings = _groupings(layout, row)
    layout.groups = groupings[0]
    if any(re.match(r"#\s*NULL\sVALUE\s", line) for line in lines[: layout.start]):
        return  # GESLA describes its columns in prose
    above = [number for number in range(layout.start) if re.search(r"[^\W\d_]", lines[number])][-5:]
    best: tuple[float, ...] = ()
    for number in above:
        line = re.sub(r"^\s*(?:[#%!]+|//)\s*", "", lines[number][:_LONGEST_HEADER])
        if listing := _LISTING.match(line):
            line = line[listing.end() :]
        elif _KEYED.match(line):
            continue  # a key and its value
        ways = split_spaced_header(line) if layout.delimiter == " " else [split_line(line, layout.delimiter)]
        labels, groups = next(
            ((way, groups) for groups in groupings for way in ways if len(way) == len(groups)),
            (ways[0], groupings[0]),
        )
        words = sum(kind_of(label) == "text" or label.lower() == "mm" for label in labels)
        dated = any(kind_of(label) == "date" for label in labels)
        if dated or is_ruler(labels) or len(labels) < min(2, len(groups)) or not words:
            continue
        named = min(sum(map(bool, labels)) / len(groups), 1)
        fits = len(labels) == len(groups) or (layout.delimiter != " " and named == 1)
        is_comment = lines[number].lstrip().startswith(COMMENT_MARKS)
        if is_comment and not fits and not re.match(r"(?i)(yy)+\s", line):
            continue
        rank = (named > 0.5, fits or is_comment, not is_units_row(labels), words >= len(labels) / 2, number)
        if rank > best:
            best, layout.header_line, layout.labels, layout.groups = rank, number, labels, groups
    if layout.header_line is None:
        return
    for number in range(layout.header_line + 1, layout.start):
        cells = split_line(lines[number].lstrip("#%! "), layout.delimiter)
        is_comment = lines[number].lstrip().startswith(COMMENT_MARKS)
        # "2 m" under a name is where the sensor is.
        holds_values = any(kind_of(cell) in _VALUES and not split_mark(cell)[1] for cell in cells)
        if is_ruler(cells):
            layout.has_widths |= cells[0][:1].isdigit()
        elif any(cells) and (is_units_row(cells) or not (is_comment or holds_values)):
            layout.units = layout.units or cells
        elif holds_values and not is_comment:
            layout.start = number  # a faulty first row is data all the same, and will be reported
            break
    if layout.is_ndbc or layout.delimiter != " ":
        layout.groups = [[at] for at in range(len(layout.labels))]
