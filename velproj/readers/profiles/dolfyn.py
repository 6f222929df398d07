"""Current profiles as dolfyn (in MHKiT) saves them: `vel` on direction, range and time."""

import re

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.profiles.bins import Bins, Span, check_size, to_depth
from velproj.readers.profiles.cf import check_frame, number_attribute, read_series, refuse_frame
from velproj.readers.profiles.variables import ProfileFile
from velproj.readers.registry import Format, ManualRow
from velproj.settings.profiles import ProfileFormat

_METRES_PER_DECIBAR = 0.9945  # in water of 1025 kg m-3
_USUAL_BEAM_ANGLE = 25.0  # degrees
_UNDER_WAY = 0.1  # m s-1


def velocity_of(ds: xr.Dataset) -> xr.DataArray | None:
    """The velocity of a dolfyn file, or None if the file is of another kind."""
    found = (ds[name] for name in ("vel", "vel_avg") if name in ds.variables and ds[name].ndim == 3)
    return next((array for array in found if any(str(dim).startswith("range") for dim in array.dims)), None)


def read_dolfyn(file: ProfileFile, settings: ProfileFormat, span: Span | None) -> Bins:
    """The profiles of an open file."""
    ds, notes, velocity = file.ds, file.notes, velocity_of(file.ds)
    assert velocity is not None
    check_frame(file)
    time = file.find_time(velocity.dims)
    if time is None or not time.dims:
        raise InputError(
            f"{file.source}: {velocity.name} has no dates. Save the file again with dolfyn.save."
        )
    dims = (time.dims[0], next(dim for dim in velocity.dims if str(dim).startswith("range")))
    (direction,) = set(velocity.dims) - set(dims)
    labels = [str(label) for label in ds[direction].values.astype(str)[:2]]
    if labels != ["E", "N"] and ds.attrs.get("coord_sys") != "earth":
        raise refuse_frame("beam or instrument", file.source)
    stamps, rows = file.narrow(time, span)
    check_size(stamps.size, ds.sizes[dims[1]], file.source)

    def horizontal(array: xr.DataArray, along: tuple) -> np.ndarray:
        east, north = (
            file.quantity(array.isel({direction: part}), along, "u", "speed", "m/s") for part in (0, 1)
        )
        return east + 1j * north

    current = horizontal(velocity.isel({dims[0]: rows}), dims)
    if "vel_bt" in ds.variables and ds["vel_bt"].dims == (direction, dims[0]):
        current = (
            current - _bottom_track(file, settings, horizontal(ds["vel_bt"], dims[:1]))[rows, np.newaxis]
        )
    if not settings.declination and "declination" not in ds.attrs:
        notes.add("The file has no declination, so north is the compass's own (`declination`).")
    zone = re.search(r"\b(?:[AECMP][SD]T|AK[SD]T|CES?T|BST|local time)\b", str(ds.attrs.get("comments", "")))
    if settings.time_zone is None:
        record = notes.doubt if zone else notes.add
        record(
            f"The instrument's clock is taken as UTC{f', but its comments say {zone[0]}' if zone else ''} "
            "(`time_zone`)."
        )

    offset = number_attribute(file, "range_offset", "h_deploy") or 0.0
    distance = file.quantity(ds[dims[1]], dims, "level", "length", "m") - offset
    instrument = _instrument_depth(file, dims[0], str(velocity.name).removeprefix("vel"))
    stated = {"up": "above_instrument", "down": "below_instrument"}.get(str(ds.attrs.get("orientation")))
    if stated is None and instrument is not None and _sees_surface(file, dims, distance[0], instrument):
        stated = "above_instrument"
        notes.add("The echo peaks as far off as the instrument is deep, so it looks up at the surface.")
    vertical = settings.vertical or stated
    if vertical == "below_instrument" and instrument is None and offset:
        instrument = np.array([offset])
    levels = distance if str(vertical).endswith("instrument") else distance + offset
    depth = to_depth(levels, stated, "'range'", settings, file.source, notes, instrument=instrument)
    depth = depth[rows] if len(depth) > 1 else depth
    if vertical == "above_instrument":
        angle = number_attribute(file, "beam_angle") or _USUAL_BEAM_ANGLE
        half_cell = np.median(np.abs(np.diff(distance))) / 2 if distance.size > 1 else 0
        spoiled = (distance + half_cell > (depth + distance) * np.cos(np.deg2rad(angle))) & np.isfinite(
            current
        )
        current = np.where(spoiled, np.nan, current)
        notes.add(
            f"{spoiled.sum()} currents lie in the surface's side lobe ({angle:g} degree beams) or beyond; "
            "dropped."
        )
    series = {name: values[rows] for name, values in read_series(file, dims[0], time.size).items()}
    return Bins("dolfyn NetCDF current profiles", stamps, depth, current, series, notes)


def _bottom_track(file: ProfileFile, settings: ProfileFormat, bed: np.ndarray) -> np.ndarray:
    speeds = np.abs(bed[np.isfinite(bed)])
    if settings.subtract_bottom_track is None and speeds.size and np.median(speeds) > _UNDER_WAY:
        raise AmbiguousInput(
            f"{file.source}: the instrument moves at {np.median(speeds):.1f} m/s, and the file does not say "
            "whether that is still in `vel`. Set `subtract_bottom_track` to true if it is, or to false."
        )
    if not settings.subtract_bottom_track:
        return np.zeros(bed.size)
    file.notes.add("The bottom track is subtracted; pings without one are dropped.")
    return bed


def _instrument_depth(file: ProfileFile, along: object, suffix: str) -> np.ndarray | None:
    pressure = file.ds.get(f"pressure{suffix}")
    if pressure is None or pressure.dims != (along,):
        return None
    depth = file.quantity(pressure, pressure.dims, "", "pressure", "dbar") / 1e4 * _METRES_PER_DECIBAR
    return depth if (depth > 0).any() else None  # without a sensor, the record is all zeros


def _sees_surface(file: ProfileFile, dims: tuple, distance: np.ndarray, instrument: np.ndarray) -> bool:
    """Whether the echo peaks where the surface would be. Nortek's `orientation_down` is not reliable."""
    amplitude = file.ds.get("amp")
    if amplitude is None or not set(dims) < set(amplitude.dims) or distance.size < 4:
        return False
    first = {dims[0]: slice(0, 1000)}
    echo = amplitude.isel(first).astype(float).mean([dim for dim in amplitude.dims if dim != dims[1]]).values
    rise = np.nan_to_num(echo - np.fmin.accumulate(echo))
    depth = instrument[:1000][np.isfinite(instrument[:1000])]
    if not depth.size or rise.max() < 0.1 * np.ptp(np.nan_to_num(echo)) or not rise.max():
        return False
    return bool(abs(distance[rise.argmax()] - np.median(depth)) < 1.5 * abs(distance[1] - distance[0]))


FORMAT = Format(
    manual=[
        ManualRow(
            "dolfyn (MHKiT) NetCDF",
            "`vel` in earth coordinates",
            "the surface's side lobe is dropped; other frames are refused",
        )
    ],
    matches=lambda opened: opened.is_netcdf and velocity_of(opened.dataset) is not None,
    read=lambda opened, settings: read_dolfyn(
        ProfileFile(opened.dataset, settings, opened.file), settings, opened.span
    ),
)
