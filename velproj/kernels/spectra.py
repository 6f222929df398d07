"""Rotary periodograms of series with gaps.

The transform of w = u + iv at a positive frequency is the part of the current that turns anticlockwise, and
at a negative one the part that turns clockwise.
"""

import numpy as np


def frequencies(length: int, step: float) -> np.ndarray:
    """A segment's positive frequencies in cycles a second, but for Nyquist's, which turns neither way."""
    return np.arange(1, (length + 1) // 2) / (length * step)


def rotary_sums(
    starts: np.ndarray, values: np.ndarray, *, length: int, step: float, min_coverage: float
) -> np.ndarray:
    """Summed periodograms of the segments that begin at `starts`, for values on (cell, component, time).

    Each cell's row holds the anticlockwise and clockwise density (units squared times s) at each frequency in
    turn, and then the number of segments. A segment loses its mean and has a Hann window with zeros at the
    gaps. Dividing by that window's power keeps the variance; the gaps spread some across frequencies.
    """
    positive = np.arange(1, (length + 1) // 2)
    bins = np.column_stack([positive, -positive]).ravel()
    hann = np.sin(np.pi * np.arange(length) / length) ** 2
    sums = np.zeros((len(values), len(bins) + 1))
    for start in starts:
        part = values[..., start : start + length]
        present = np.isfinite(part).all(axis=1)
        cells = np.flatnonzero(present.sum(axis=1) >= max(4, min_coverage * length))
        present = present[cells]
        part = np.where(present[:, None], part[cells], 0).astype(float)
        current = part[:, 0] + 1j * part[:, 1]
        current -= current.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
        window = hann * present
        power = np.abs(np.fft.fft(current * window)[:, bins]) ** 2
        sums[cells, :-1] += power * step / np.sum(window**2, axis=1, keepdims=True)
        sums[cells, -1] += 1
    return sums
