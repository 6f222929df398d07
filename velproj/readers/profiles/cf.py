"""Current profiles in NetCDF that follows CF, IMOS or OceanSITES, or that merely names things as they do."""

import re
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from velproj.core.errors import AmbiguousInput, InputError
from velproj.core.geometry import wrap_longitude
from velproj.readers.cf.clock import no_time
from velproj.readers.cf.levels import is_sigma, stated_vertical
from velproj.readers.cf.names import label_of, number_attribute, standard_name
from velproj.readers.cf.places import refers_to_magnetic_north, stated_position
from velproj.readers.directions import doubt_axes, stated_sense
from velproj.readers.opened import OpenFile, is_dataset
from velproj.readers.profiles.bins import Bins, Span, check_size, from_speed, to_depth
from velproj.readers.profiles.variables import ProfileFile
from velproj.readers.registry import Format, ManualRow
from velproj.settings.profiles import ProfileFormat

_FLOW = "((sea_)?water_)?(current|velocity|current_velocity)"
_LONG_NAME = rf"({{0}}(ward)?_{_FLOW}|{_FLOW}_(to_)?{{0}}(ward)?)(_component)?"
_COMPONENTS = {
    "u": (
        "eastward_sea_water_velocity",
        r"u|uo|ucur|ucur_mag|ewct|u_1205|water_u|u_?east|east(ward)?(_\w*vel\w*)?",
        _LONG_NAME.format("east"),
    ),
    "v": (
        "northward_sea_water_velocity",
        r"v|vo|vcur|vcur_mag|nsct|v_1206|water_v|v_?north|north(ward)?(_\w*vel\w*)?",
        _LONG_NAME.format("north"),
    ),
}
_POLAR = {
    "speed": ("sea_water_speed", r"cspd|hcsp|current_speed|water_spd|speed"),
    "direction": (
        r"direction_of_sea_water_velocity|sea_water_(velocity_)?(to|from)_direction",
        r"cdir|hcdt|current_dir(ection)?|water_dir|direction",
    ),
}
_WATER_DEPTH = (r"sea_floor_depth(_below_\w+)?", r"depth|water_depth|bottom_depth|bathymetry")
_SERIES = {
    "stress_x": ("surface_downward_eastward_stress", r"stress_x|tau_?x"),
    "stress_y": ("surface_downward_northward_stress", r"stress_y|tau_?y"),
    "lat": ("latitude", r"lat|latitude|latitude_gps"),
    "lon": ("longitude", r"lon|longitude|longitude_gps"),
}
_LEVELS = (
    r"depth|height|altitude|height_above_sea_floor|ocean_sigma_coordinate",
    r"z|sigma|(bin_?|cell_)?(depth|height|range|dist(ance)?)s?(_\w+)?(?<!_qc)(?<!_control)|deph|hab|level",
)
_UNROTATED = r"(vel|beam)_?[1-4](_vel\w*)?|vel_?[xy]|beam_vel\w*|[xy]_vel\w*"


def find_currents(file: ProfileFile) -> tuple[xr.DataArray, xr.DataArray, bool] | None:
    """The two variables that give the current, and whether they are speed and direction."""
    for roles in (_COMPONENTS, _POLAR)[:: -1 if "speed" in file.settings.columns else 1]:
        first, second = (file.find(role, *patterns) for role, patterns in roles.items())
        if first is not None and second is not None:
            return first, second, roles is _POLAR
    return None


def refuse_frame(frame: str, source: object) -> InputError:
    """The error for velocities that are not east and north."""
    return InputError(
        f"{source}: its velocities are in {frame} coordinates, not east and north. Rotate them to earth "
        "coordinates first, with the maker's software or dolfyn.rotate2(ds, 'earth')."
    )


def check_frame(file: ProfileFile) -> None:
    """Refuse a file that says its velocities are in the frame of the beams, the instrument or the ship."""
    for key, value in file.ds.attrs.items():
        if re.fullmatch(r"(?i)coord(inate)?_?(sys(tem)?|frame)|transform", key) and (
            frame := re.match(r"(?i)beam|inst|xyz|ship|principal", str(value).strip())
        ):
            word = frame[0].lower()
            raise refuse_frame("instrument" if word in ("inst", "xyz") else word, file.source)


def read_cf(file: ProfileFile, settings: ProfileFormat, span: Span | None) -> Bins:
    """The profiles of an open file."""
    found = find_currents(file)
    if found is None or not standard_name(found[0]):
        check_frame(file)  # with standard names, the attribute only tells how the instrument recorded
    if found is None:
        names = [str(name) for name in file.ds.variables]
        if any(re.fullmatch(_UNROTATED, name.lower()) for name in names):
            raise refuse_frame("beam or instrument", file.source)
        raise InputError(
            f"{file.source}: no variable is known to hold the current; it has {', '.join(names[:30])}. "
            'Name them, as in `columns = {u = "east", v = "north"}`.'
        )
    first, second, is_polar = found
    time = file.find_time(first.dims)
    if time is None:
        raise no_time(file.ds, first.name, file.source)
    along = time.dims[0] if time.dims else "profile"
    across = [dim for dim in first.dims if dim != along and first.sizes[dim] > 1]
    if len(across) != 1:
        raise InputError(
            f"{file.source}: {first.name} lies on {first.dims}, "
            "but profiles lie on time and one dimension of bins."
        )
    dims = (along, across[0])
    stamps, rows = file.narrow(file.times(time, first), span)
    check_size(stamps.size, first.sizes[across[0]], file.source)
    read = partial(file.quantity, dims=dims, part={along: rows})
    if is_polar:
        # In a long name "from" may tell the source, as in "current direction from the ADCP".
        phrase = re.search(r"(?i)(com|flow)\w* from|from which", str(second.attrs.get("long_name")))
        label = standard_name(second) or f"{second.name} {phrase[0] if phrase else ''}"
        stated = "from" if stated_sense(label) == "from" else settings.direction
        record = file.notes.add if stated_sense(label) == stated else file.notes.assume
        record(f"{second.name} is the direction {stated} which the current flows (`direction`).")
        angle = read(second, role="direction", quantity="angle", default="degrees")
        current = from_speed(read(first, role="speed", quantity="speed"), angle, stated)
    else:
        current = read(first, role="u", quantity="speed") + 1j * read(second, role="v", quantity="speed")
    doubt_axes(str(second.name), label_of(second.name, second, "units"), file.notes)
    if not settings.declination and any(refers_to_magnetic_north(one.name, one) for one in (first, second)):
        file.notes.doubt("The currents refer to magnetic north. Set `declination`.")

    series = read_series(file, along, time.size)
    instrument = _instrument_depth(file, along)
    water = _water_depth(file, along)
    if water is not None:
        series["depth"] = np.broadcast_to(water, time.size)
    depth = _bin_depths(file, settings, dims, water, instrument)
    name = "IMOS" if "IMOS" in str(file.ds.attrs.get("Conventions")) else "CF"
    series = {key: values[rows] for key, values in series.items()}
    return Bins(
        f"{name} NetCDF current profiles",
        stamps,
        depth[rows] if len(depth) > 1 else depth,
        current,
        series,
        file.notes,
    )


def read_series(file: ProfileFile, along: Hashable, count: int) -> dict[str, np.ndarray]:
    """The stress and the position at each profile, as far as the file has them."""
    series = {}
    for role, patterns in _SERIES.items():
        if (array := file.find(role, *patterns, within=[along])) is not None:
            is_stress = role.startswith("stress")
            values = (
                file.quantity(array, [along], role, "stress")
                if is_stress
                else file.values(array, [along], role)
            )
            series[role] = np.broadcast_to(values, count)
    for role, long in (("lat", "latitude"), ("lon", "longitude")):
        value = stated_position(file.ds, long)
        if role not in series and value is not None:
            series[role] = np.full(count, value)
    if "lon" in series:
        lon = series["lon"]
        series["lon"] = np.where((lon > 180) & (lon <= 360), wrap_longitude(lon), lon)
    return series


def _instrument_depth(file: ProfileFile, along: Hashable) -> np.ndarray | None:
    array = file.find("", "depth", r"(instrument|transducer|sensor)_depth|nominal_depth", within=[along])
    for name in ("DEPTH", "depth"):
        measured = file.ds.variables.get(name)
        if measured is not None and measured.dims == (along,) and standard_name(measured) == "depth":
            array = file.ds[name]
    if array is not None and np.isfinite(values := file.quantity(array, [along], "", "length", "m")).any():
        return values
    nominal = number_attribute(file.ds.attrs, "instrument_nominal_depth", "instrument_depth")
    return None if nominal is None else np.array([nominal])


def _water_depth(file: ProfileFile, along: Hashable) -> np.ndarray | None:
    array = file.find("water_depth", *_WATER_DEPTH, within=[along])
    if array is not None and (standard_name(array) != "depth" or "water_depth" in file.settings.columns):
        return file.quantity(array, [along], "water_depth", "length", "m")
    site = number_attribute(
        file.ds.attrs, "site_depth_at_deployment", "site_nominal_depth", "water_depth", "sea_floor_depth"
    )
    return None if site is None else np.array([site])


def _bin_depths(
    file: ProfileFile,
    settings: ProfileFormat,
    dims: Sequence[Hashable],
    water: np.ndarray | None,
    instrument: np.ndarray | None,
) -> np.ndarray:
    array = find_levels(file, dims)
    if is_sigma(array.name, array):
        sigma = file.values(array, dims)
        if not ((sigma >= -1) & (sigma <= 0)).all():
            raise InputError(f"{file.source}: {array.name} must run from 0 at the surface to -1 at the bed.")
        if water is None and settings.water_depth is None:
            raise AmbiguousInput(
                f"{file.source}: has sigma levels, but no depth of the water. Set `water_depth`."
            )
        file.notes.add("The levels are fractions of the water depth (sigma).")
        return -sigma * np.reshape(settings.water_depth or np.asarray(water), (-1, 1))
    levels = file.quantity(array, dims, "level", "length")
    stated = stated_vertical(array, levels)
    label = repr(str(array.name))
    return to_depth(
        levels, stated, label, settings, file.source, file.notes, water=water, instrument=instrument
    )


def find_levels(file: ProfileFile, dims: Sequence[Hashable]) -> xr.DataArray:
    """The variable that places the bins, which run along the last of the dimensions."""
    array = file.find("level", *_LEVELS, within=dims, along=dims[-1])
    if array is None or dims[-1] not in array.dims:
        array = file.ds[dims[-1]] if dims[-1] in file.ds.variables else None
    if array is None:
        raise AmbiguousInput(
            f"{file.source}: no variable is known to place the bins along {dims[-1]}. "
            'Name it, as in `columns = {level = "bin_depth"}`.'
        )
    return array


def _holds_profiles(opened: OpenFile) -> bool:
    file = ProfileFile(opened.dataset, ProfileFormat.model_validate({}), opened.file)
    currents = find_currents(file)
    if currents is None:
        return False
    time = file.find_time(currents[0].dims)
    across = [
        dim for dim, size in currents[0].sizes.items() if size > 1 and (time is None or dim not in time.dims)
    ]
    lat = file.find("lat", "latitude", "lat|latitude")
    return len(across) == 1 and not (lat is not None and set(across) <= set(lat.dims))


FORMAT = Format(
    manual=[
        ManualRow(
            "CF, IMOS or OceanSITES NetCDF or Zarr",
            "components, or speed and direction, on depths, heights or sigma",
            "the file's flags; bins out of the water are dropped",
        )
    ],
    matches=is_dataset,
    read=lambda opened, settings: read_cf(
        ProfileFile(opened.dataset, settings, opened.file), settings, opened.span
    ),
    holds=_holds_profiles,
)
