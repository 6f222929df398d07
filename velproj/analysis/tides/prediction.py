"""The tide at any time, from harmonic constants."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.entry import in_si, on_utc_dates, utc_dates
from velproj.core.errors import ConfigError, InputError, VelprojWarning, check_option, suggestion
from velproj.kernels.tides import astronomy, noaa

_TIMES_AT_ONCE = 20_000
_LAZY_CHUNK_VALUES = 4_000_000
_SPEED_TOLERANCE = 1e-3  # degrees an hour: speeds are often printed with few digits


def predict_tide(
    constants: xr.Dataset,
    time: Any,
    *,
    constituents: Iterable[str] | None = None,
    convention: str | None = None,
) -> xr.DataArray:
    """Predict the tide about its mean, as the sum of f A cos(V + u - g) over the constituents.

    The value at a time does not depend on which other times are asked for.

    Args:
        constants: `amplitude` and `phase` (Greenwich, degrees) on `constituent` and any other dimensions. A
            constituent that is missing at a station is left out there. If `speed` (degrees an hour) is
            present, it is checked against each name.
        time: Dates, in UTC unless they carry a time zone.
        constituents: The names to use. By default, all.
        convention: "noaa" follows NOAA's predictions: Schureman's definitions, with nodal corrections held
            for each calendar year. "foreman" follows UTide and `tidal_harmonics`, and needs `lat`. The
            default is the `convention` attribute of the constants, or else "noaa". Names beyond NOAA's 37 are
            always Foreman's.

    Returns:
        The tide on (time, ...), in the units of `amplitude`.
    """
    require(constants, ["amplitude", "phase", "constituent"], "Tide prediction")
    convention = convention or constants.attrs.get("convention", "noaa")
    check_option("convention", convention, ["noaa", "foreman"])
    if convention == "foreman":
        require(constants, ["lat"], "Tide prediction with Foreman's nodal corrections")
    given = select_constituents(constants, None)["constituent"].values
    constants = select_constituents(constants, constituents)
    if "Z0" in constants["constituent"]:
        message = "Z0 is the mean level, and is left out: the tide is predicted about its mean."
        warnings.warn(message, VelprojWarning, stacklevel=2)
        constants = constants.drop_sel(constituent="Z0")
    _check_names(constants, convention)
    level = synthesise(constants["amplitude"], constants["phase"], constants, time, convention)
    level.attrs = {"long_name": "predicted tide", "units": constants["amplitude"].attrs.get("units", "m")}
    used = constants["constituent"].values
    level.attrs["constituents"] = " ".join(used)
    level.attrs["constituents_left_out"] = " ".join(name for name in given if name not in used)
    return level.rename("tide")


def spring_neap_phase(time: Any, constants: xr.Dataset | None = None) -> xr.DataArray:
    """The phase of the spring-neap cycle in degrees: 0 at springs, 180 at neaps, rising to 360 in 14.77 days.

    It is the phase of S2 less that of M2. With `constants` (as for `predict_tide`) it is the local cycle, on
    (time, ...). Without them it is the equilibrium tide's, whose springs fall at mean new and full moon.
    """
    axis = time_axis(time)
    _, moon, sun, *_ = astronomy.mean_longitudes(seconds_since_epoch(axis, "The spring-neap phase"))
    phase = axis.copy(data=720 * (moon - sun))
    if constants is not None:
        require(constants, ["phase", "constituent"], "The spring-neap phase")
        lags = select_constituents(constants, ["M2", "S2"])["phase"]
        phase = phase - (lags.sel(constituent="S2", drop=True) - lags.sel(constituent="M2", drop=True))
    phase = (phase % 360).rename("spring_neap_phase")
    phase.attrs = {"long_name": "phase of the spring-neap cycle (0 at springs)", "units": "degree"}
    return _labelled_as(phase, time)


def time_axis(time: Any) -> xr.DataArray:
    """Dates in any usual form, as a 1-D coordinate named time, in UTC."""
    if isinstance(time, xr.DataArray) and time.name == "time":
        time = on_utc_dates(time)["time"]
    values = np.atleast_1d(utc_dates(time))
    if values.ndim != 1:
        raise InputError(f"The times must lie along one dimension, but they have the shape {values.shape}.")
    return xr.DataArray(values, dims="time", coords={"time": values})


def _labelled_as(result: xr.DataArray, time: Any) -> xr.DataArray:
    """The result on a dataset's own time axis, if it was given that, so that the two can be subtracted."""
    is_axis = isinstance(time, xr.DataArray) and time.name == "time" and time.dims == ("time",)
    return result.assign_coords(time=time.variable) if is_axis else result


def select_constituents(constants: xr.Dataset, wanted: Iterable[str] | None) -> xr.Dataset:
    """The constants of the wanted constituents, under their standard names."""
    if "constituent" not in constants.dims:
        constants = constants.expand_dims("constituent")
    names = [astronomy.standard_name(str(name)) for name in constants["constituent"].values]
    repeated = sorted({name for name in names if names.count(name) > 1})
    if repeated:
        raise InputError(f"The constants list {', '.join(repeated)} more than once. Keep one of each.")
    constants = in_si(constants).assign_coords(constituent=names)
    if wanted is None:
        return constants
    chosen = list(
        dict.fromkeys(map(astronomy.standard_name, [wanted] if isinstance(wanted, str) else wanted))
    )
    if not chosen:
        raise ConfigError("constituents is empty. Name at least one, or leave it out to use them all.")
    for name in chosen:
        if name not in names:
            raise ConfigError(f"The constants have no constituent {name!r}. They hold: {', '.join(names)}.")
    return constants.sel(constituent=chosen)


def _check_names(constants: xr.Dataset, convention: str) -> None:
    known = {*noaa.NAMES, *astronomy.known_names()}
    for name in map(str, constants["constituent"].values):
        if name not in known:
            raise InputError(
                f"The tidal constituent {name!r} is not known. {suggestion(name, known)} "
                "To leave it out, list the others in `constituents`."
            )
        if "speed" not in constants or constants["speed"].chunks is not None:
            continue
        if _follows_noaa(name, convention):
            expected = noaa.speed(name)
        else:
            expected = float(np.rad2deg(astronomy.frequencies([name])[0]) * 3600)
        given = np.ravel(constants["speed"].sel(constituent=name))
        wrong = given[np.abs(given - expected) > _SPEED_TOLERANCE]
        if wrong.size:
            raise InputError(
                f"The constants give {name} a speed of {wrong[0]:.5f} degrees an hour, but {name} has "
                f"{expected:.5f}, so they define it differently. Leave it out with `constituents`."
            )


def _follows_noaa(name: str, convention: str) -> bool:
    return name in noaa.NAMES and (convention == "noaa" or name not in astronomy.known_names())


def synthesise(
    amplitude: xr.DataArray, phase: xr.DataArray, constants: xr.Dataset, time: Any, convention: str
) -> xr.DataArray:
    """The sum over `constituent` on (time, ...), lazy if the amplitude is.

    `constants` gives the latitude, and says whether they were fitted with nodal corrections.
    """
    axis = time_axis(time)
    seconds = axis.copy(data=seconds_since_epoch(axis, "Tide prediction"))
    coefficients = amplitude * np.exp(-1j * np.deg2rad(phase))
    if coefficients.chunks:
        coefficients = coefficients.chunk(constituent=-1)
        cells = np.prod(
            [max(sizes) for dim, sizes in coefficients.chunksizes.items() if dim != "constituent"]
        )
        seconds = seconds.chunk(time=max(1, _LAZY_CHUNK_VALUES // int(cells)))
    # Without a latitude only minor constituents beyond NOAA's are touched, by a few per cent.
    latitude = constants["lat"] if "lat" in constants.variables else xr.DataArray(45.0)
    latitude = latitude.isel({dim: 0 for dim in latitude.dims if dim not in coefficients.dims}, drop=True)
    if convention == "noaa":
        latitude = latitude.fillna(45.0)
    tide = xr.apply_ufunc(
        _sum_constituents,
        seconds,
        coefficients,
        latitude.variable,
        input_core_dims=[[], ["constituent"], []],
        kwargs={
            "names": [str(name) for name in amplitude["constituent"].values],
            "convention": convention,
            "nodal": constants.attrs.get("nodal_corrections") != "none",
        },
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=True,
    )
    return _labelled_as(tide, time)


def _sum_constituents(
    seconds: np.ndarray,
    coefficients: np.ndarray,
    lat: np.ndarray,
    names: list[str],
    convention: str,
    nodal: bool,
) -> np.ndarray:
    """`seconds` is (time, 1, ...) and `coefficients` (..., constituent), as apply_ufunc broadcasts them."""
    shape = np.broadcast_shapes(seconds.shape, coefficients.shape[:-1])
    seconds = seconds.ravel()
    lat = np.broadcast_to(lat, coefficients.shape[:-1]).ravel()
    coefficients = coefficients.reshape(-1, len(names))
    empty = np.isnan(coefficients).all(axis=1)
    coefficients = np.nan_to_num(coefficients)
    is_noaa = np.array([_follows_noaa(name, convention) for name in names])
    noaa_names, other_names = (np.array(names)[chosen].tolist() for chosen in (is_noaa, ~is_noaa))

    level = np.zeros((len(seconds), len(lat)))
    for start in range(0, len(seconds), _TIMES_AT_ONCE):
        part = slice(start, start + _TIMES_AT_ONCE)
        if noaa_names:
            level[part] = (noaa.phasors(noaa_names, seconds[part]) @ coefficients[:, is_noaa].T).real
        for band, cells in astronomy.latitude_bands(lat) if other_names else []:
            phasors = astronomy.phasors(other_names, seconds[part], band, nodal=nodal)
            level[part, cells] += (phasors @ coefficients[cells][:, ~is_noaa].T).real
    level[:, empty | np.isnan(lat)] = np.nan
    return level.reshape(shape)
