"""The demo's tides and EOFs. They analyse the synthetic radar archive, so they need no files of their own."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.flags import EofStatus
from velproj.demo.parts import Score
from velproj.demo.radar import SHELF
from velproj.demo.shelf import Shelf
from velproj.kernels.tides.ellipses import rotary

_ELLIPSE = ["semi_major", "semi_minor", "inclination", "phase"]
_SCORED_MODES = 2


def write_archive(folder: Path) -> dict[str, Any]:
    """The sections that switch both analyses on."""
    return {"tides": {}, "eof": {}}


def score(store_url: str, folder: Path, shelf: Shelf = SHELF) -> list[Score]:
    """The errors of the stored ellipses and EOFs against those of the true solution."""
    with (
        xr.open_zarr(store_url, group="tides", chunks=None) as tides,
        xr.open_zarr(store_url, group="eof", chunks=None) as eof,
    ):
        return [*_score_tides(tides.compute(), shelf), *_score_eof(eof.compute(), shelf)]


def _score_tides(found: xr.Dataset, shelf: Shelf) -> list[Score]:
    found, true = xr.align(found, shelf.ellipses(found["lat"].values, found["lon"].values))
    ours, theirs = (rotary(*(ds[name] for name in _ELLIPSE)) for ds in (found, true))
    squared_error = abs(ours[0] - theirs[0]) ** 2 + abs(ours[1] - theirs[1]) ** 2
    error = found["semi_major"] - true["semi_major"]
    covered = (abs(error) <= found["semi_major_ci"]).where(error.notnull())
    # An axis that flips by half a turn takes the phase with it.
    lag = (found["phase"] - true["phase"] + 90) % 180 - 90
    return [
        Score(
            "tides",
            "tidal current",
            "rms error",
            100 * float(squared_error.sum("constituent", skipna=False).mean()) ** 0.5,
            "cm/s",
        ),
        Score("tides", "M2 semi-major axis", "rms error", 100 * _rms(error.sel(constituent="M2")), "cm/s"),
        Score("tides", "M2 phase", "rms error", _rms(lag.sel(constituent="M2")), "degrees"),
        Score("tides", "semi-major axes", "truth within the 95% limits", 100 * float(covered.mean()), "%"),
    ]


def _rms(values: xr.DataArray) -> float:
    return float((values**2).mean()) ** 0.5


def _score_eof(found: xr.Dataset, shelf: Shelf) -> list[Score]:
    """Against the eigenvectors of the true current, without its gaps and noise, in the same cells."""
    kept = found["status"].values == EofStatus.GOOD
    terms = shelf.measured(found["lat"].values, found["lon"].values)
    current = shelf.phasors(found["time"].values) @ terms[:, kept]
    current -= current.mean(axis=0)
    variances, vectors = np.linalg.eigh(current.T @ current.conj() / (len(current) - 1))
    patterns = (found["pattern_real"] + 1j * found["pattern_imag"]).values[:, kept]
    scores = []
    for index in range(_SCORED_MODES):
        likeness = abs(np.vdot(vectors[:, -1 - index], patterns[index]))
        ratio = found["explained_variance"].values[index] / variances[-1 - index]
        scores.append(Score("eof", f"pattern of mode {index + 1}", "correlation", float(likeness)))
        scores.append(Score("eof", f"variance of mode {index + 1}", "ratio to the truth", float(ratio)))
    return scores
