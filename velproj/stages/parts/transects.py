"""Where a ship's transects lie on the time axis: as the config lists them, or as its track shows them."""

from functools import partial

import numpy as np
import pandas as pd

from velproj.analysis.profiles.transects import cut_track
from velproj.core.errors import InputError, name_files
from velproj.core.time_axis import TimeAxis, to_text
from velproj.engine.catalog import Scan
from velproj.engine.view import View
from velproj.readers.files import SourceFile
from velproj.readers.notes import Notes
from velproj.readers.profiles import read_bins
from velproj.settings.profiles import ProfileFormat, ProfileSettings
from velproj.settings.recorded import recorded
from velproj.stages.parts.scans import span_and_doubts


def transects_on(
    axis: TimeAxis, view: View, settings: ProfileSettings, files: list[SourceFile]
) -> list[slice]:
    """The steps of each transect that reaches the axis, in order."""
    if isinstance(settings.transects, list):
        spans = np.array(settings.transects, "datetime64[s]")
    else:
        spans = _from_track(view, settings, files, axis.step_seconds)
    transects = [steps for span in spans if (steps := axis.steps(*span)).start < steps.stop]
    if not transects:
        raise InputError(
            f"{name_files(files)}: no transect lies in the record, {to_text(axis.start)} to "
            f"{to_text(axis.end)}. List them in [profiles] transects, in UTC."
        )
    return transects


def _from_track(view: View, settings: ProfileSettings, files: list[SourceFile], step: int) -> np.ndarray:
    """The start and end (transect, 2) of each. The whole track is cut, so the period moves none of them."""
    reading = recorded(settings, ProfileSettings.model_fields.keys() - ProfileFormat.model_fields.keys())
    scan = partial(_scan_track, settings, step)
    catalog = view.catalog("track", files, scan, (reading, step), warn_of_gone=False)
    sums = pd.concat([pd.DataFrame(scan["track"]) for scan in catalog.scans]).groupby("start").sum()
    seconds, lat = sums.index.to_numpy(np.int64), (sums["lat"] / sums["count"]).to_numpy()
    lon = np.rad2deg(np.arctan2(sums["sin_lon"].to_numpy(), sums["cos_lon"].to_numpy()))
    legs = cut_track(seconds, lat, lon, step, settings.window_seconds)
    return np.array([(seconds[leg][0], seconds[leg][-1] + step) for leg in legs], np.int64).astype("M8[s]")


def _scan_track(settings: ProfileFormat, step: int, file: SourceFile) -> Scan:
    """Sums of the pings' positions in each step, which add up where two files share a step."""
    bins = read_bins(file, settings)
    lat, lon = (bins.series.get(name, np.full(bins.time.size, np.nan)) for name in ("lat", "lon"))
    start, angle = bins.time.astype("M8[s]").astype(np.int64) // step * step, np.deg2rad(lon, dtype=float)
    pings = {
        "start": start,
        "count": 1,
        "lat": lat.astype(float),
        "sin_lon": np.sin(angle),
        "cos_lon": np.cos(angle),
    }
    sums = pd.DataFrame(pings).dropna().groupby("start", as_index=False).sum()
    return span_and_doubts(bins.time, Notes()) | {"track": sums.to_dict("list")}
