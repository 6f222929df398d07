"""Blocks of numbers in text files whose layout is fixed, such as meshes and radar tables."""

import io
import re

import numpy as np

from velproj.core.errors import InputError

_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")


def parse_rows(
    text: str, width: int, source: object, *, first_line: int = 1, comment: str = "#", exact: bool = True
) -> np.ndarray:
    """Rows of `width` numbers, parted by spaces. Unless `exact`, the rest of a line is ignored."""
    if not re.search(rf"^[ \t]*[^\s{re.escape(comment)}]", text, re.MULTILINE):
        return np.empty((0, width))
    try:
        rows = np.loadtxt(
            io.StringIO(text), comments=comment, ndmin=2, usecols=None if exact else range(width)
        )
        if rows.shape[1] == width:
            return rows
    except ValueError:
        pass
    parsed = []
    for number, line in enumerate(text.split("\n"), first_line):
        words = _FORTRAN_EXPONENT.sub("e", line.split(comment)[0]).split()
        if not words:
            continue
        try:
            row = [float(word) for word in (words if exact else words[:width])]
        except ValueError:
            row = []
        if len(row) != width:
            raise InputError(
                f"{source}: line {number} should hold {width} numbers, but reads {line.strip()[:80]!r}. "
                "The file is damaged or cut short; download it again."
            )
        parsed.append(row)
    return np.array(parsed).reshape(-1, width)
