"""Which gauges lie on the grid, and which of those are fitted."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from velproj.analysis.drag.estuary import Estuary
from velproj.core.errors import ConfigError, InputError, VelprojWarning, suggestion


def station_positions(gauges: xr.Dataset | xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The latitude and longitude of each station."""
    known = gauges.variables if isinstance(gauges, xr.Dataset) else gauges.coords
    if any(name not in known or gauges[name].dims != ("station",) for name in ("lat", "lon")):
        raise InputError(
            "The gauges need lat and lon on the dimension station. Give open_gauges a stations table."
        )
    return gauges["lat"].values.astype(float), gauges["lon"].values.astype(float)


def check_ids(wanted: Sequence[str], known: Sequence[str], key: str) -> None:
    """Refuse an id that no gauge has."""
    for name in wanted:
        if name not in known:
            raise ConfigError(
                f"{key} names {name!r}, which is not among the gauges. {suggestion(name, known)}"
            )


def choose_stations(
    gauges: xr.Dataset, estuary: Estuary, assimilate: Sequence[str] | None, boundary: Sequence[str]
) -> xr.Dataset:
    """On `station`: its position, `distance_to_water`, `on_grid`, `assimilated` and `drives_mouth`."""
    ids = [str(name) for name in gauges["station"].values]
    if len(set(ids)) < len(ids):
        raise InputError("Two gauges share a station id. Merge them, or give each its own.")
    check_ids(assimilate or [], ids, "[gauges] assimilate")
    lat, lon = station_positions(gauges)
    away = estuary.locate(lat, lon)[1]
    limit = estuary.settings.max_gauge_distance_km
    on_grid = away <= 1000 * limit
    for index in np.flatnonzero(~on_grid):
        fault = f"Gauge {ids[index]} has no position"
        mend = "Give it in [gauges] stations"
        if np.isfinite(away[index]):
            fault = (
                f"Gauge {ids[index]} at lat {lat[index]:.4f}, lon {lon[index]:.4f} is "
                f"{away[index] / 1000:.1f} km from the basin's water, further than "
                f"[drag] max_gauge_distance_km = {limit:g}"
            )
            mend = "Check its position, or widen [estuary] bbox"
        if assimilate and ids[index] in assimilate:
            raise InputError(f"{fault}. {mend}, or take it out of [gauges] assimilate.")
        if ids[index] not in boundary:  # a boundary station may well stand out at sea
            warnings.warn(f"{fault}, so it is left out. {mend}.", VelprojWarning, stacklevel=2)
    assimilated = on_grid & np.isin(ids, ids if assimilate is None else list(assimilate))
    if not assimilated.any():
        raise InputError(
            "No gauge lies in the basin, so there is nothing to fit. Check their positions and bbox."
        )
    flags = {"on_grid": on_grid, "assimilated": assimilated, "drives_mouth": np.isin(ids, list(boundary))}
    stations = xr.Dataset(
        {name: ("station", values.astype(np.int8)) for name, values in flags.items()},
        {"station": np.array(ids, object), "station_lat": ("station", lat), "station_lon": ("station", lon)},
    )
    if "station_name" in gauges.variables:
        stations.coords["station_name"] = "station", gauges["station_name"].values.astype(object)
    return stations.assign(distance_to_water=("station", away))
