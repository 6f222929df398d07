"""What `velproj validate` reads: a mooring, its wind, a store's radar cell, and gauges."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.entry import takes_datasets
from velproj.analysis.projection.turbulent.pieces import PROFILE_FIELD
from velproj.analysis.validation.currents import SETTINGS, settings_for
from velproj.analysis.validation.mooring import SPIN_UP, Mooring
from velproj.analysis.wind import wind_at
from velproj.cli.settings import parse_settings
from velproj.core.errors import ConfigError, InputError, StoreError, suggestion
from velproj.query.profiles import project_visits
from velproj.readers.casts import open_casts
from velproj.readers.cf.clock import utc_times
from velproj.readers.cf.quality import Screen
from velproj.readers.files import SourceFile, find_files
from velproj.readers.gauges import read_gauges
from velproj.readers.netcdf import is_netcdf, open_netcdf
from velproj.readers.notes import Notes
from velproj.readers.profiles import read_profiles
from velproj.readers.units import to_si
from velproj.settings.gauges import GaugeSettings
from velproj.settings.loading import Model, read_toml, validate
from velproj.settings.profiles import CastSettings, ProfileSettings
from velproj.settings.projection import ProjectionSettings
from velproj.settings.wind import WindSettings
from velproj.store.store import Store

_QUANTITIES = {"u": "speed", "v": "speed", "depth": "length", "stress_x": "stress", "stress_y": "stress"}


def projection_options(assignments: Sequence[str]) -> dict[str, Any]:
    """The keys of [projection] that `--set` gives."""
    options = parse_settings(assignments)
    for key in options.keys() - SETTINGS:
        raise ConfigError(f"--set {key}: is not a key that validation takes. {suggestion(key, SETTINGS)}")
    return options


def section(config: str | None, name: str, model: type[Model], **given: Any) -> Model | None:
    """One section of a config, which need not describe a whole job, with the command line's values on top."""
    values = {}
    url = absolute(config)
    if url is not None:
        values = read_toml(url).get(name, {})
    given = {key: value for key, value in given.items() if value is not None}
    if "url" in given:
        values = {key: value for key, value in values.items() if key not in ("sources", "calm")}
    if not values and not given:
        return None
    source = f"{url}, [{name}]" if values else f"the options for the {name}"
    return validate(model, values | given, source, os.path.dirname(url) if url and values else None)


def absolute(urls: str | Sequence[str] | None) -> Any:
    """Paths from the command line, which start at the working directory and not at a config's folder."""
    if not urls:
        return None
    if not isinstance(urls, str):
        return [absolute(url) for url in urls]
    return urls if "://" in urls else os.path.abspath(os.path.expanduser(urls))


def read_mooring(
    urls: Sequence[str] | None,
    config: str | None,
    water_depth: float | None,
    lat: float | None,
    lon: float | None,
) -> xr.Dataset:
    """The profiles, with the depth and position given in place of their own."""
    if not urls and not (config and "profiles" in read_toml(absolute(config))):
        raise ConfigError(
            "Give the files of an ADCP, or --store with --gauges. See `velproj validate --help`."
        )
    settings = section(
        config, "profiles", ProfileSettings, url=absolute(urls), water_depth=water_depth, lat=lat, lon=lon
    )
    assert settings is not None
    files = find_files(settings.url, settings.storage_options)
    mooring = _on_sigma_levels(files, settings)
    if mooring is None:
        mooring = read_profiles(files, settings, settings.bin_size)
    if settings.water_depth is not None:
        mooring = mooring.assign(depth=settings.water_depth)
    position = {"lat": settings.lat, "lon": settings.lon}
    return mooring.assign_coords({name: value for name, value in position.items() if value is not None})


def _on_sigma_levels(files: list[SourceFile], settings: ProfileSettings) -> xr.Dataset | None:
    """A file on levels that follow the tide, as it is: moving it to fixed depths would lose its top level."""
    if (
        len(files) > 1
        or settings.model_fields_set & {"declination", "units", "columns"}
        or not is_netcdf(files[0])
    ):
        return None
    with open_netcdf(files[0]) as ds:
        if any(name not in ds or set(ds[name].dims) != {"time", "sigma"} for name in "uv"):
            return None
        mooring = ds[[name for name in (*_QUANTITIES, "lat", "lon") if name in ds.data_vars]].load()
        notes = Notes()
        for name in _QUANTITIES.keys() & mooring.data_vars.keys():
            screen = Screen(ds, name, notes, settings.missing_codes, is_signed=name in ("u", "v"))
            mooring[name].values = screen.read_all()
        if ds["time"].dtype.kind == "M":
            mooring["time"] = utc_times(ds, "time", "u", settings, files[0], notes).astype("datetime64[ns]")
        notes.warn(files[0])
    for name in _QUANTITIES.keys() & mooring.data_vars.keys():
        item = mooring[name]
        mooring[name] = item.dims, to_si(item.values, item.attrs.get("units"), _QUANTITIES[name], files[0])
    return mooring


def read_casts(urls: Sequence[str] | None, config: str | None) -> xr.Dataset | None:
    """The casts that the command line names, read as the config's [profiles.casts] says."""
    if not urls:
        return None
    table = read_toml(absolute(config)).get("profiles", {}).get("casts") if config else None
    keys = table if isinstance(table, dict) else {}
    settings = validate(CastSettings, keys | {"url": absolute(urls)}, "the options for the casts")
    return open_casts(**settings.model_dump(exclude_unset=True))


def wind_settings(
    config: str | None, url: str | None, height: float | None, calm: bool
) -> WindSettings | None:
    """The wind that the command line names, or else the config."""
    if calm and (url or height is not None):
        raise ConfigError("Give either --wind or --calm.")
    if calm:
        return validate(WindSettings, {"calm": True}, "--calm")
    return section(config, "wind", WindSettings, url=absolute(url), height=height)


@takes_datasets
def with_wind(ds: xr.Dataset, settings: WindSettings | None, profiles: xr.Dataset) -> xr.Dataset:
    """The record with this wind at the profiles, or else its own. Missing wind is never taken as calm."""
    if settings is None:
        if "stress_x" not in ds or "stress_y" not in ds:
            raise InputError(
                "The profiles come without wind stress. Give --wind, or --calm if there was none."
            )
        return ds
    lat, lon = (
        float(profiles[name].median()) if name in profiles.variables else np.nan for name in ("lat", "lon")
    )
    wind = wind_at(settings, ds["time"].values, lat, lon)
    if wind["stress_x"].isnull().all():
        mend = " Give the mooring's position, with --lat and --lon." if np.isnan(lat + lon) else ""
        raise InputError(f"The wind does not cover the mooring's place and time, {_span(ds)}.{mend}")
    return ds.assign({name: wind[name].variable for name in ("stress_x", "stress_y", "wind_speed")})


def require_site(mooring: xr.Dataset) -> None:
    """Refuse profiles that say neither how deep the water is nor where."""
    for name, meaning, flag in (("depth", "water depth", "--water-depth"), ("lat", "latitude", "--lat")):
        if name not in mooring.variables or mooring[name].isnull().all():
            raise InputError(f"The profiles come without a {meaning}. Give {flag}.")


def stored_settings(store: Store) -> ProjectionSettings:
    """The settings with which the store was projected."""
    store.require()
    if not store.has("projection"):
        raise StoreError(f"{store}: has no projection to validate. Run the radar job first.")
    return ProjectionSettings.model_validate(store.manifest.settings["projection"]["projection"])


def inherited_settings(store: Store, methods: Sequence[str]) -> dict[str, Any]:
    """The store's settings that bear on the current at a point, and that one of the methods has."""
    stored = stored_settings(store)
    # Defaults differ between methods, and each method keeps its own.
    defaults = ProjectionSettings.model_validate({"method": stored.method}).model_dump()
    values = stored.model_dump(exclude={"method", "sigma", "max_depth", "momentum_terms"})
    # The turbulent method records the depth that it used, which may come from the radar's frequency.
    values["measurement_depth"] = store.open("projection").attrs.get(
        "measurement_depth", stored.measurement_depth
    )
    changed = {name: value for name, value in values.items() if value != defaults[name]}
    return {
        name: changed[name] for name in changed if any(name in settings_for(one, changed) for one in methods)
    }


def radar_maps(store: Store, mooring: xr.Dataset) -> xr.Dataset:
    """The projection's inputs around the profiles' time, read only where they are needed."""
    stored_settings(store)
    if "lat" not in mooring.variables or "lon" not in mooring.variables:
        raise InputError(
            "The profiles come without a position, so no radar cell can be chosen. Give --lat and --lon."
        )
    first, last = mooring["time"].values.min(), mooring["time"].values.max()
    radar, projection = store.open("radar"), store.open("projection")
    if first > radar["time"].values[-1] or last < radar["time"].values[0]:
        raise InputError(
            f"{store}: the radar, {_span(radar)}, does not overlap the profiles, {_span(mooring)}."
        )
    inputs = radar.assign(store.open("wind").data_vars.variables).assign(depth=projection["depth"].variable)
    if "stratification" in projection.attrs:  # the group may outlive its use
        inputs[PROFILE_FIELD] = store.open("stratification")[PROFILE_FIELD].reset_coords(drop=True)
    return inputs.sel(time=slice(first - SPIN_UP, last + SPIN_UP))


def stored_projection(store: Store, mooring: Mooring) -> xr.Dataset:
    """The store's own result where the profiler has a current, with its advection and density."""
    scored = mooring.observed.notnull().values.any(axis=1)
    visits = mooring.visits.within(scored if scored.any() else slice(1))
    found = project_visits(store.open_tree(use_dask=False), visits, mooring.levels.tolist())
    return found.reindex(time=mooring.visits.time)


def read_levels(
    urls: Sequence[str] | None, stations: str | None, config: str | None, maps: xr.Dataset
) -> xr.Dataset:
    """The gauges, around the time of the maps."""
    settings = section(config, "gauges", GaugeSettings, url=absolute(urls), stations=absolute(stations))
    if settings is None:
        raise ConfigError("--pair needs gauges: give --gauges, or --config with a [gauges] section.")
    time = maps["time"].values
    return read_gauges(settings, start=time[0] - SPIN_UP, end=time[-1] + SPIN_UP)


def _span(ds: xr.Dataset) -> str:
    time = ds["time"].values.astype("datetime64[m]")
    return f"from {time.min()} to {time.max()}"
