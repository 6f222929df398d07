"""The [stratification] of a stage: its files as the driver plans with them, and N^2 on a worker's tile."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from velproj.analysis.stratification import LAYERS, label_layers
from velproj.core.errors import InputError, name_files
from velproj.core.fingerprints import fingerprint
from velproj.engine.view import View
from velproj.kernels.daily import HELD, MAX_GAP
from velproj.kernels.nearest_profile import nearest_profiles
from velproj.readers.cf.cycles import KINDS
from velproj.readers.files import SourceFile, find_files
from velproj.readers.positions import Box, box_around, boxes_meet, describe_extent, within
from velproj.readers.stratification.fields import ROLES
from velproj.readers.stratification.from_casts import from_casts
from velproj.readers.stratification.from_grids import Places, from_grids, sample_pairs
from velproj.readers.stratification.series import pair_maps, sources_of
from velproj.readers.stratification.sources import ProfileSource, scan_source
from velproj.settings.recorded import without_defaults
from velproj.settings.stratification import StratificationSettings

_TRIED_CELLS = 2000


class StratificationFiles:
    """The files, scanned once and checked against the radar's cells and days. Make it in `prepare`.

    Args:
        days: The days of the record, as datetime64[D].
        lat, lon, depth: Of every cell. Cells whose depth is NaN or not above zero are passed over.
    """

    def __init__(
        self,
        view: View,
        settings: StratificationSettings,
        days: np.ndarray,
        lat: np.ndarray,
        lon: np.ndarray,
        depth: np.ndarray,
    ) -> None:
        #: For the workers. The list of paths may be long, and a block is told its own files.
        self.settings = settings.model_copy(update={"url": settings.url[:1]})
        days, (_, cells) = np.unique(np.asarray(days).astype("datetime64[D]")), _wet(lat, lon, depth)
        catalog = view.catalog(
            "stratification",
            find_files(settings.url, settings.storage_options),
            partial(scan_source, self.settings),
            settings.result_settings("max_distance_km"),
            warn_of_gone=False,
        )
        # A file that only moved is still there under another name.
        if gone := [name for name, scan in catalog.gone.items() if scan not in catalog.scans]:
            view.warn(
                f"{len(gone)} files of [stratification] are gone, such as {gone[0]}. The stratification "
                "follows the archive, whatever [radar] removed_files says: their days are computed again "
                "without them, in /projection too. Put them back and run again to restore those results."
            )
        box = box_around(*cells[:2], 1000 * settings.max_distance_km)
        near = {
            file: scan
            for file, scan in zip(catalog.files, catalog.scans, strict=True)
            if boxes_meet(box, tuple(scan["box"]))
        }
        if not near:
            extent = ", ".join(f"{bound:.3f}" for bound in catalog.scans[0]["box"])
            raise InputError(
                f"{name_files(catalog.files)}: the profiles, in [{extent}], are more than "
                f"{settings.max_distance_km:g} km from the radar's cells, in {describe_extent(*cells[:2])}. "
                "Check their positions, or raise [stratification] max_distance_km."
            )
        self._series, lone = pair_maps(ProfileSource.from_scan(*item) for item in near.items())
        self._list_casts({file: scan["casts"] for file, scan in near.items() if "casts" in scan}, box)
        for role, files in lone.items():
            (other,) = set(ROLES) - {role}
            cause = f"{name_files(files)}: no file gives {other} on the grid and at the times of its {role}."
            if not self._series:
                raise InputError(f"{cause} Add those files to [stratification] url, or set `columns`.")
            view.warn(f"{cause} Those times are left out.")
        self._check_days(list(near), days)
        self._check_cells(view, list(near), days, cells)

    def files_for(self, days: np.ndarray) -> list[ProfileSource]:
        """The files that decide these days, for `read_stratification`. `Files` of them is a block's need."""
        days = np.unique(np.asarray(days).astype("datetime64[D]"))
        pairs = [(own.grid, pair) for own in self._series for day in days for _, pair in own.around(day)]
        owners = np.unique(self._owner[self._casts_near(days)])
        return [*(ProfileSource(self._cast_files[at]) for at in owners), *sources_of(pairs)]

    def _list_casts(self, scans: dict[SourceFile, dict[str, list]], box: Box) -> None:
        self._cast_files = list(scans)
        day, *columns = (
            np.array([value for scan in scans.values() for value in scan[name]], dtype)
            for name, dtype in {
                "day": "M8[D]",
                **dict.fromkeys(("lat", "lon", "top", "bottom"), "f8"),
            }.items()
        )
        owner = np.repeat(np.arange(len(scans)), [len(scan["day"]) for scan in scans.values()])
        inside = within(columns[0], columns[1], box)
        self._cast_days, self._owner = day[inside], owner[inside]
        self._casts = [column[inside] for column in columns]

    def _casts_near(self, days: np.ndarray) -> np.ndarray:
        return (self._cast_days >= days[0] - MAX_GAP) & (self._cast_days <= days[-1] + MAX_GAP)

    def _check_days(self, files: list[SourceFile], days: np.ndarray) -> None:
        taken = np.unique(self._cast_days)
        served = np.array([any(own.around(day) for own in self._series) for day in days])
        served |= np.searchsorted(taken, days + HELD, "right") > np.searchsorted(taken, days - HELD)
        dated = [own.slots.astype("datetime64[D]") for own in self._series if own.kind == "dated"]
        known = np.concatenate([taken, *dated])
        if not served.any() and (self._series or taken.size):
            span = f"run from {known.min()} to {known.max()}" if known.size else "are of other months"
            raise InputError(
                f"{name_files(files)}: the profiles {span}, and none is within {HELD} of the radar's record, "
                f"{days[0]} to {days[-1]}. Add files of that time; for a climatology, set `time_axis`."
            )

    def _check_cells(self, view: View, files: list[SourceFile], days: np.ndarray, cells: Places) -> None:
        settings, near = self.settings, self._casts_near(days)
        reach = 1000 * settings.max_distance_km
        served = nearest_profiles(tuple(column[near] for column in self._casts), cells, reach)[0] >= 0
        any_cast, step = served.any(), -(-served.size // _TRIED_CELLS)
        tried = cells[0][::step], cells[1][::step], cells[2][::step]
        # One pair of maps shows where a grid is wet.
        firsts = (next((found for day in days if (found := own.around(day))), []) for own in self._series)
        pairs = [around[0][1] for around in firsts if around]

        def try_grids() -> xr.Dataset:
            wet = np.zeros(tried[0].size, bool)
            for layers, _ in sample_pairs(settings, pairs, tried):
                wet |= np.isfinite(layers[:, 0])
                if wet.all():
                    break
            return xr.Dataset({"wet": ("cell", wet)})

        sources = pairs, fingerprint(*tried), without_defaults(settings.result_settings())
        served = served[::step] | view.remembered("stratification-reach", try_grids, *sources)["wet"].values
        lack = f"no profile within {settings.max_distance_km:g} km spans half of the water depth"
        if not (any_cast or served.any()):
            raise InputError(
                f"{name_files(files)}: {lack} of any of the radar's cells, in {describe_extent(*cells[:2])}. "
                "Check their positions and depths, or raise [stratification] max_distance_km."
            )


def read_stratification(
    settings: StratificationSettings,
    files: Sequence[ProfileSource],
    days: np.ndarray,
    lat: np.ndarray,
    lon: np.ndarray,
    depth: np.ndarray,
    dims: Sequence[str] = ("y", "x"),
) -> xr.DataArray:
    """N^2 on (day, layer, *dims), in the form that `analysis.stratification.squared_frequency` gives.

    `files` come from `files_for`, of these days or of more. Casts come first, then dated maps, then monthly,
    seasonal and steady ones: each serves the cells and days that those before it do not.
    """
    days = np.asarray(days).astype("datetime64[D]")
    series, _ = pair_maps(files)
    casts = [source.file for source in files if not source.maps]
    is_steady = bool(series) and not casts and all(own.kind == "steady" for own in series)
    wanted = np.zeros(1, "datetime64[D]") if is_steady else days
    readers = [partial(from_casts, settings, casts)] if casts else []
    for kind in KINDS:
        if alike := [own for own in series if own.kind == kind]:
            readers.append(partial(from_grids, settings, alike))

    wet, cells = _wet(lat, lon, depth)
    found = np.full((wanted.size, cells[0].size, LAYERS), np.nan, np.float32)
    for read in readers:
        missing = np.isnan(found[..., 0])
        rows, columns = np.flatnonzero(missing.any(axis=1)), np.flatnonzero(missing.any(axis=0))
        if rows.size:
            part = np.ix_(rows, columns)
            values = read(wanted[rows], (cells[0][columns], cells[1][columns], cells[2][columns]))
            found[part] = np.where(missing[part][..., None], values, found[part])
    result = np.full((wanted.size, LAYERS, *wet.shape), np.nan, np.float32)
    result[:, :, wet] = found.transpose(0, 2, 1)
    return label_layers(xr.Variable(("day", "layer", *dims), result), None if is_steady else days)


def _wet(lat: np.ndarray, lon: np.ndarray, depth: np.ndarray) -> tuple[np.ndarray, Places]:
    """Which cells are in the water, and their positions and depths."""
    lat, lon, depth = np.broadcast_arrays(*(np.asarray(item, float) for item in (lat, lon, depth)))
    wet = np.isfinite(lat + lon + depth) & (depth > 0)
    return wet, (lat[wet], lon[wet], depth[wet])
