"""Each kind of input: how it is read and described from the keys of its section."""

from collections.abc import Callable
from typing import Any

import numpy as np

from velproj.readers import bathymetry, casts, density, gauges, harmonics, profiles, radar, stations
from velproj.readers.bathymetry.formats import open_surface
from velproj.readers.bathymetry.sign import depth_factor
from velproj.readers.files import SourceFile, find_files
from velproj.readers.inspection import stratification
from velproj.readers.inspection.summary import describe_dataset
from velproj.readers.positions import checked_box, describe_extent
from velproj.readers.wind.dataset import read_wind
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.gauges import GaugeSettings
from velproj.settings.profiles import CastSettings, ProfileSettings
from velproj.settings.stratification import StratificationSettings
from velproj.settings.tables import from_arguments
from velproj.settings.wind import WindSettings

Keys = dict[str, Any]

_LARGEST_SUMMARISED = 25_000_000  # cells of a raster


def _split(keys: Keys, *names: str) -> tuple[Keys, Keys]:
    """The keys of the section, and the named ones, which are arguments of its reader."""
    return {key: keys[key] for key in keys if key not in names}, {
        key: keys[key] for key in keys if key in names
    }


def _files(keys: Keys) -> list[SourceFile]:
    return find_files(keys["url"], keys.get("storage_options"))


def _radar(keys: Keys) -> list[str]:
    return describe_dataset(radar.open_radar(**keys))


def _bathymetry(keys: Keys) -> list[str]:
    section, arguments = _split(keys, "bbox")
    settings, box = from_arguments(BathymetrySettings, **section), checked_box(arguments.get("bbox"))
    files = _files(keys)
    if box is None:
        with open_surface(files[0], settings) as surface:
            if (
                surface.format.endswith(("raster", "GeoTIFF"))
                and surface.x.size * surface.y.size > _LARGEST_SUMMARISED
            ):
                depth_factor(surface, np.empty(0), settings)
                return [
                    f"format: {surface.format}",
                    f"size: {surface.y.size} x {surface.x.size}; set bbox to see the depths of a part",
                    f"box: {describe_extent(*surface.outline())}",
                    *surface.notes,
                ]
    return describe_dataset(bathymetry.read_bathymetry(settings, bbox=box, files=files))


def _density(keys: Keys) -> list[str]:
    files = _files(keys)
    return list(
        dict.fromkeys(line for file in (files[0], files[-1]) for line in density.describe_density(file))
    )


def _wind(keys: Keys) -> list[str]:
    section, arguments = _split(keys, "start", "end", "bbox")
    return describe_dataset(read_wind(from_arguments(WindSettings, **section), **arguments))


def _gauges(keys: Keys) -> list[str]:
    section, arguments = _split(keys, "start", "end")
    settings = from_arguments(GaugeSettings, **section)
    return describe_dataset(gauges.read_gauges(settings, need_positions=False, **arguments))


def _harmonics(keys: Keys) -> list[str]:
    if "harmonics" not in keys:
        keys = _split(keys, "url")[0] | {"harmonics": keys["url"]}
    return describe_dataset(
        harmonics.read_harmonics(from_arguments(GaugeSettings, **keys), need_positions=False)
    )


def _stations(keys: Keys) -> list[str]:
    listed: dict[str, stations.Station] = {}
    for file in _files(keys):
        listed |= stations.read_stations(file.url, file.storage_options)
    lat, lon = np.array([[station.lat, station.lon] for station in listed.values()], "float64").T
    return [
        "format: station list",
        f"stations: {len(listed)}: {', '.join(listed)}",
        f"box: {describe_extent(lat, lon)}",
    ]


def _profiles(keys: Keys) -> list[str]:
    settings = from_arguments(ProfileSettings, **keys)
    return describe_dataset(profiles.read_profiles(_files(keys), settings, settings.bin_size))


def _casts(keys: Keys) -> list[str]:
    settings = from_arguments(CastSettings, **keys)
    return describe_dataset(casts.open_casts(**settings.model_dump(exclude_unset=True)))


def _stratification(keys: Keys) -> list[str]:
    return stratification.describe_sources(from_arguments(StratificationSettings, **keys))


DESCRIBERS: dict[str, Callable[[Keys], list[str]]] = {
    "radar": _radar,
    "harmonics": _harmonics,
    "profiles": _profiles,
    "wind": _wind,
    "density": _density,
    "stratification": _stratification,
    "gauges": _gauges,
    "casts": _casts,
    "stations": _stations,
    "bathymetry": _bathymetry,
}
