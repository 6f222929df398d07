"""Current profiles as dolfyn (in MHKiT) saves them: `vel` on direction, range and time."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.cf.names import number_attribute
from velproj.readers.profiles.bins import Bins, Span, check_size, lacks_motion, to_depth
from velproj.readers.profiles.cf import check_frame, read_series, refuse_frame
from velproj.readers.profiles.variables import ProfileFile
from velproj.readers.profiles.vessel import GpsTrack
from velproj.readers.registry import Format, ManualRow
from velproj.settings.profiles import ProfileFormat

_METRES_PER_DECIBAR = 0.9945  # in water of 1025 kg m-3
_USUAL_BEAM_ANGLE = 25.0  # degrees
_RDI_FILL = -32.768  # m s-1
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
    stamps = file.times(time, velocity)
    track = GpsTrack.of(file, stamps)
    stamps, rows = file.narrow(stamps if track is None else track.pings, span)
    check_size(stamps.size, ds.sizes[dims[1]], file.source)

    def horizontal(array: xr.DataArray, along: tuple, steps: slice) -> np.ndarray:
        east, north = (
            file.quantity(array, along, "u", "speed", "m/s", {direction: part, dims[0]: steps})
            for part in (0, 1)
        )
        return np.where(np.isclose(east, _RDI_FILL) | np.isclose(north, _RDI_FILL), np.nan, east + 1j * north)

    bed = None
    if "vel_bt" in ds.variables and ds["vel_bt"].dims == (direction, dims[0]):
        bed = horizontal(ds["vel_bt"], dims[:1], slice(None))
    current = horizontal(velocity, dims, rows)
    if (motion := _motion(file, settings, bed, track)) is not None:
        notes.count("{} pings lack the boat's motion, and are dropped.", int(np.isnan(motion[rows]).sum()))
        current = current + motion[rows, np.newaxis]
    if not settings.declination and "declination" not in ds.attrs:
        notes.assume("The file has no declination, so north is the compass's own (`declination`).")
    zone = re.search(r"\b(?:[AECMP][SD]T|AK[SD]T|CES?T|BST|local time)\b", str(ds.attrs.get("comments", "")))
    if settings.time_zone is None and track is None:
        record = notes.doubt if zone else notes.assume
        record(
            f"The instrument's clock is taken as UTC{f', but its comments say {zone[0]}' if zone else ''} "
            "(`time_zone`)."
        )

    offset = _mounting_offset(ds, dims[1])
    distance = file.quantity(ds[dims[1]], dims, "level", "length", "m") - offset
    instrument = _instrument_depth(file, dims[0], str(velocity.name).removeprefix("vel"))
    stated = {"up": "above_instrument", "down": "below_instrument"}.get(str(ds.attrs.get("orientation")))
    if stated is None and instrument is not None and _sees_surface(file, dims, distance[0], instrument):
        stated = "above_instrument"
        notes.assume("The echo peaks as far off as the instrument is deep, so it looks up at the surface.")
    vertical = settings.vertical or stated
    if vertical == "below_instrument" and instrument is None and offset:
        instrument = np.array([offset])
    levels = distance if str(vertical).endswith("instrument") else distance + offset
    depth = to_depth(levels, stated, "'range'", settings, file.source, notes, instrument=instrument)
    depth = depth[rows] if len(depth) > 1 else depth
    if vertical == "above_instrument":
        angle = number_attribute(ds.attrs, "beam_angle") or _USUAL_BEAM_ANGLE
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
    if track is not None:
        series |= {"lat": track.lat[rows], "lon": track.lon[rows]}
    return Bins("dolfyn NetCDF current profiles", stamps, depth, current, series, notes, knows_motion=True)


def _motion(
    file: ProfileFile, settings: ProfileFormat, bed: np.ndarray | None, track: GpsTrack | None
) -> np.ndarray | None:
    """The boat's velocity at each ping, if it is to be added."""
    records = (
        ("subtract_bottom_track", None if bed is None else -bed, "bottom track"),
        ("add_gps_velocity", None if track is None else track.velocity, "GPS track"),
    )
    known = {key: (own, origin) for key, own, origin in records if own is not None and np.isfinite(own).any()}
    if settings.subtract_bottom_track or settings.add_gps_velocity:
        key = "subtract_bottom_track" if settings.subtract_bottom_track else "add_gps_velocity"
        if key not in known:
            raise lacks_motion(key, file.source, known)
        file.notes.add(f"The boat's motion is removed by its {known[key][1]} (`{key}`).")
        return known[key][0]
    if settings.subtract_bottom_track is None and settings.add_gps_velocity is None:
        for key, (velocity, origin) in known.items():
            if (speed := np.nanmedian(np.abs(velocity))) > _UNDER_WAY:
                raise AmbiguousInput(
                    f"{file.source}: the instrument moves at {speed:.1f} m/s by its {origin}, and the "
                    f"file does not say whether that is still in `vel`. Set `{key}` to true if it is, "
                    "or to false."
                )
    return None


def _is_rdi(ds: xr.Dataset) -> bool:
    return "RDI" in str(ds.attrs.get("inst_make")).upper()


def _mounting_offset(ds: xr.Dataset, bins: Hashable) -> float:
    """What a user has added to the ranges. For RDI, dolfyn itself fills that attribute from the pulse."""
    offset = number_attribute(ds.attrs, "range_offset")
    blank, cell = (number_attribute(ds.attrs, key) for key in ("blank_dist", "cell_size"))
    if (
        offset is not None
        and _is_rdi(ds)
        and (blank is None or cell is None or abs(float(ds[bins][0]) - blank - cell - offset) < 0.011)
    ):
        offset = None
    return offset or number_attribute(ds.attrs, "h_deploy") or 0.0


def _instrument_depth(file: ProfileFile, along: object, suffix: str) -> np.ndarray | None:
    """By the pressure, or else by the depth that an RDI instrument was told. Without either, all is zero."""
    pressure, told = (file.ds.get(f"{name}{suffix}") for name in ("pressure", "depth"))
    if pressure is not None and pressure.dims == (along,):
        depth = file.quantity(pressure, pressure.dims, "", "pressure", "dbar") / 1e4 * _METRES_PER_DECIBAR
        if (depth > 0).any():
            return depth
    # Under other long names, dolfyn stores the distance to the bed or the surface there.
    if (
        _is_rdi(file.ds)
        and told is not None
        and told.dims == (along,)
        and told.attrs.get("long_name") in (None, "Depth", "Transducer Depth")
    ):
        depth = file.quantity(told, told.dims, "", "length", "m")
        return depth if (depth > 0).any() else None
    return None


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
