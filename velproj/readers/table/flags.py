"""Columns of quality flags: whose they are, and which of their codes mean bad."""

import re

import numpy as np
import pandas as pd

from velproj.readers.table.columns import TableColumns
from velproj.readers.table.header import Column

_NAMES = (r"\w*(qartod|qc_agg)\w*", r"(\w+_)?(qc|qf|flag|quality)(_flag|_code|_w)?", r"qv_\w+")
_BARE = r"(qartod_?)?(qc|qf|flag|quality|qc_agg)?(_flag|_code)?|qv_\w+"
_SCHEMES = {
    "qartod|qc_agg": ("4", "9"),
    "_flag_w|woce": ("3", "4", "5", "9"),
    "qv_odv": ("4", "8"),
    "oceansites|seadatanet|qv_argo": ("3", "4", "9"),
}
_BAD = ("bad", "fail", "failed", "rejected", "missing", "wrong", "invalid")
_HARMLESS = re.compile(r"|good|ok|pass(ed)?|valid|[avp]|verified|approved|preliminary|provisional")


def flagged_rows(table: TableColumns, column: Column, *, is_alone: bool = False) -> np.ndarray:
    """Which values of a column its flags reject.

    If it is the one quantity that is read, a flag is its own unless it is named after another column.
    """
    flag = _own_flag(table, column, is_alone)
    if flag is None:
        return np.zeros(len(table), dtype=bool)
    rows, spellings = pd.factorize(table.text(flag))
    words = [re.sub(r"[.,]0$", "", cell.strip().lower()) for cell in spellings]
    codes = _bad_codes(table, flag)
    unknown = [word for word in set(words) if word not in _BAD and not _HARMLESS.fullmatch(word)]
    if not codes and unknown and len(set(words)) > 1:
        table.notes.doubt(
            f"The codes in {flag.label!r} are not known, so they are not applied. "
            + ("If 4 means bad, as in QARTOD and SeaDataNet, name the column in `columns.flag`. " * is_alone)
            + 'A title line such as "Flags: 4 = bad" explains them.'
        )
    return np.array([word in (*_BAD, *codes) for word in words])[rows]


def _bad_codes(table: TableColumns, flag: Column) -> tuple[str, ...]:
    """By a legend in the title, else by the scheme that the column names."""
    if legend := table.title.phrases(rf"(?<![\w.])(\w) ?[=:-] ?(?:probably.)?(?:{'|'.join(_BAD)})\b"):
        return tuple(code.lower() for code in legend)
    wording = f"{flag.name} {flag.wording}".lower()
    named = next((codes for scheme, codes in _SCHEMES.items() if re.search(scheme, wording)), ())
    return named or (_SCHEMES["qartod|qc_agg"] if table.chosen("flag") else ())


def _own_flag(table: TableColumns, column: Column, is_alone: bool) -> Column | None:
    if chosen := table.chosen("flag"):
        return chosen[0]
    flags = table.candidates("", *_NAMES)

    bare = [flag for flag in flags if re.fullmatch(_BARE, flag.name)]

    def is_own(flag: Column) -> bool:
        if sum(other.name == flag.name for other in bare) > 1 or flag.name.startswith("qv_"):
            return flag.index == column.index + 1  # each follows its own column
        subjects = [c.name for c in table.columns if c not in flags and flag.name.startswith(f"{c.name}_")]
        if subjects:
            return max(subjects, key=len) == column.name
        return is_alone or flag in bare

    own = list(filter(is_own, flags))
    if own:
        table.notes.prefer(own[0].label, [flag.label for flag in own[1:]], "flag")
    return next(iter(own), None)
