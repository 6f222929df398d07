"""The retrieval window by window: the joint method's fit, and the tests that a window of either must pass."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from velproj.analysis.checks import seconds_since_epoch
from velproj.analysis.profiles.averaging import TEST_RESULTS
from velproj.analysis.profiles.single import (
    OUTPUTS,
    Screened,
    checked_inputs,
    kernel_options,
    outputs_of,
    screen,
    with_inputs,
)
from velproj.core.constants import WATER_DENSITY
from velproj.core.errors import InputError
from velproj.core.flags import ProfileStatus
from velproj.core.time_axis import usual_step
from velproj.kernels.profiles import joint
from velproj.kernels.profiles.nulls import SHIFT_DAYS, NullScores, score_nulls, steady_cost
from velproj.kernels.profiles.retrieval import Retrieval, forward
from velproj.settings.profiles import LEAST_JOINT_HOURS, RetrievalOptions

SAME_PLACE = 0.02  # degrees: a mooring swings, and is laid again, within this
SHIFTS = np.array(SHIFT_DAYS) * np.timedelta64(86_400, "s")
SHIFT_TOLERANCE = np.timedelta64(5400, "s")  # how far the wind of an earlier day may lie from the same hour
JOINT_STEPS = (60.0, 3 * 3600.0)  # s: the shortest and the longest usual step of the profiles
#: A background is one that the fit cannot carry if one more degree lowers the cost by more than
#: BACKGROUND_GAIN, and changes the viscosity by more than this typical factor.
BACKGROUND_FACTOR, BACKGROUND_GAIN = {"wind": 1.25, "joint": 2.0}, 3.0

_REFITTED = 12  # profiles of a window, with the freer background


class Verdict(NamedTuple):
    """What the tests make of a window."""

    scores: NullScores
    is_calm: bool
    background_effect: float

    def bits(self, method: str) -> int:
        """The window's flags."""
        is_sheared = self.background_effect > BACKGROUND_FACTOR[method]
        is_null = not self.scores.is_passed(self.is_calm)
        return ProfileStatus.NO_BETTER_THAN_NULL * is_null + ProfileStatus.SHEARED_BACKGROUND * is_sheared


def retrieve_windows(
    ds: xr.Dataset, options: RetrievalOptions, labels: xr.DataArray, earlier: xr.DataArray | None = None
) -> xr.Dataset:
    """`retrieve_viscosity` for windows of equal `labels`. It flags profiles even if that leaves none.

    `earlier` is the complex stress at each of the `SHIFTS` before each time, along `shift`. By default it is
    taken from the dataset itself.
    """
    seconds = seconds_since_epoch(ds, "Testing windows")
    dims = ds["time"].dims
    ds, levels, scalars = checked_inputs(ds, options)
    if len(dims) != 1 or dims[0] not in ds["u"].dims or labels.dims != dims or labels.size != seconds.size:
        raise InputError("Testing windows needs u and v along time, and one label for each time.")
    if options.method == "joint":
        _check_mooring(ds, levels.dim, seconds)
    if earlier is None:
        earlier = earlier_stress(ds["stress_x"] + 1j * ds["stress_y"], ds["time"])

    # Each series along time has its own windows.
    varying = [item for item in (ds["u"], ds["v"], *scalars) if isinstance(item, xr.DataArray)]
    sizes = {dim: size for item in varying for dim, size in item.sizes.items()}
    sizes = {dim: size for dim, size in sizes.items() if dim not in (levels.dim, *dims)}
    series = xr.DataArray(
        np.arange(np.prod([*sizes.values()], dtype=int)).reshape([*sizes.values()]), dims=[*sizes]
    )
    codes = xr.DataArray(pd.factorize(labels.values)[0], dims=dims)
    scalars += [(series * seconds.size + codes).where(codes >= 0), xr.DataArray(seconds, dims=dims)]
    scalars += [part.isel(shift=at) for at in range(SHIFTS.size) for part in (earlier.real, earlier.imag)]

    def whole(item: Any) -> Any:
        is_cut = isinstance(item, xr.DataArray) and item.chunks and dims[0] in item.dims
        return item.copy(data=item.variable.chunk({dims[0]: -1}).data) if is_cut else item

    result = levels.apply(
        functools.partial(_retrieve, levels.depth, options),
        [whole(ds["u"]), whole(ds["v"])],
        list(map(whole, scalars)),
        OUTPUTS | dict.fromkeys(TEST_RESULTS, (False, np.float64)),
    )
    return with_inputs(result, ds).assign_attrs(method=options.method)


def earlier_stress(stress: xr.DataArray, time: xr.DataArray) -> xr.DataArray:
    """A series' values at each of the `SHIFTS` before these times, along `shift`; NaN where it has none."""
    (dim,) = time.dims
    stress = stress if dim in stress.dims else stress.broadcast_like(time).assign_coords(time=time)
    known, first = np.unique(stress["time"].values, return_index=True)
    wanted = time.values - SHIFTS[:, None]
    nearest = pd.Index(known).get_indexer(wanted.ravel(), "nearest", tolerance=SHIFT_TOLERANCE)
    at = xr.DataArray(nearest.reshape(wanted.shape), dims=("shift", dim))
    bare = xr.DataArray(stress.variable)
    return xr.concat([bare.isel({dim: first[row]}) for row in at.values], "shift").where(at >= 0)


def _check_mooring(ds: xr.Dataset, level: str, seconds: np.ndarray) -> None:
    if "depth" not in ds.variables or level in ds["depth"].dims:
        raise InputError(
            'Method "joint" needs the depth of the water: add depth, in m, or give water_depth to '
            "open_profiles."
        )
    (dim,) = ds["time"].dims
    for name in {"lat", "lon"} & set(ds.variables):
        if dim in ds[name].dims and not ds[name].chunks:
            moved = (ds[name].max([dim]) - ds[name].min([dim])).values
            if (np.minimum(moved, 360 - moved) > SAME_PLACE).any():
                raise InputError(
                    f'Method "joint" follows one water column in time, but {name} changes. For a ship, use '
                    'method "wind" with by=find_transects(ds).'
                )
    if np.unique(seconds).size < seconds.size or 0 < usual_step(np.sort(seconds)) < JOINT_STEPS[0]:
        raise InputError(
            'Method "joint" needs profiles at distinct times, a minute or more apart. '
            "Use average_pings first."
        )


def _retrieve(bins: np.ndarray, options: RetrievalOptions, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    profiles, (label, seconds, *parts) = screen(bins, options, *arrays[:8]), arrays[8:]
    earlier = (np.transpose(parts[::2]) + 1j * np.transpose(parts[1::2])) / WATER_DENSITY
    is_joint = options.method == "joint"
    fit = Retrieval.blank(*profiles.current.shape) if is_joint else profiles.fit_each(kernel_options(options))
    results = np.full((len(TEST_RESULTS), label.size), np.nan)
    bits = np.full(label.size, ProfileStatus.TOO_FEW_PROFILES.value)

    usable = np.flatnonzero((profiles.levels > 0) & np.isfinite(label))
    usable = usable[np.lexsort((seconds[usable], label[usable]))]
    for members in np.split(usable, np.flatnonzero(np.diff(label[usable])) + 1) if usable.size else []:
        kept, columns = _usual_bins(profiles.rows(members), options)
        rows = members[kept]
        if not rows.size or (is_joint and not _can_be_stepped(seconds[rows], profiles.water_depth[rows])):
            continue
        own = profiles.rows(rows)
        if is_joint:
            verdict = _fit_jointly(own, columns, seconds[rows], earlier[rows], options, fit, rows)
        else:
            verdict = _judge_steady(own, columns, earlier[rows], options, Retrieval(*(a[rows] for a in fit)))
        judged = rows if is_joint else members
        results[:, judged] = np.array([*verdict.scores, verdict.background_effect])[:, None]
        bits[judged] = verdict.bits(options.method)
    return *outputs_of(profiles._replace(status=profiles.status + bits), fit, options), *results


def _usual_bins(profiles: Screened, options: RetrievalOptions) -> tuple[np.ndarray, np.ndarray]:
    """The profiles that have enough of the bins that at least half of them have, and those bins."""
    known, depth = np.isfinite(profiles.current), profiles.water_depth[np.isfinite(profiles.water_depth)]
    usual = (known.mean(axis=0) >= 0.5) & (profiles.bins <= (depth.mean() if depth.size else np.inf))
    return known[:, usual].sum(axis=1) >= kernel_options(options).least_bins(), np.flatnonzero(usual)


def _can_be_stepped(seconds: np.ndarray, water_depth: np.ndarray) -> bool:
    step = usual_step(seconds)
    is_long = seconds.size * step >= 0.99 * LEAST_JOINT_HOURS * 3600 and seconds.size >= 4
    return is_long and step <= JOINT_STEPS[1] and bool(np.isfinite(water_depth).any())


def _fit_jointly(
    profiles: Screened,
    columns: np.ndarray,
    seconds: np.ndarray,
    earlier: np.ndarray,
    options: RetrievalOptions,
    out: Retrieval,
    rows: np.ndarray,
) -> Verdict:
    """Fit and test one window, and enter the fit in these rows of `out`."""
    bins, current, stress = profiles.bins[columns], profiles.current[:, columns], profiles.stress
    depth = float(profiles.water_depth[np.isfinite(profiles.water_depth)].mean())
    coriolis = float(profiles.coriolis.mean())
    window, freer = (
        joint.lay_out(bins, seconds - seconds[0], current, depth, options.degree + more) for more in (0, 1)
    )
    fit = joint.fit_window(window, coriolis, stress)

    block = np.ix_(rows, columns)
    out.viscosity[block], out.relative_error[block] = fit.viscosity, fit.relative_error
    out.ekman[block] = stress[:, None] * forward(bins, fit.viscosity, coriolis, 1)
    out.background[block] = fit.current - out.ekman[block]
    out.first_guess[rows], out.information[rows] = fit.first_guess.mean(), fit.information.max()
    out.cost[rows], out.iterations[rows], out.converged[rows] = fit.cost, fit.iterations, fit.converged
    left, shear = (np.nanvar(values, axis=1).sum() for values in (current - fit.current, current))
    out.explained[rows] = 1 - left / shear if shear else 0

    def cost(coriolis: float, stress: np.ndarray) -> float:
        return joint.fit_window(window, coriolis, stress, fit.variance).cost

    other = joint.fit_window(freer, coriolis, stress, fit.variance)
    return Verdict(
        score_nulls(cost, fit.cost, coriolis, stress, earlier),
        window.is_tidal(coriolis, stress) and profiles.wind_speed.mean() <= options.weak_wind,
        _effect(fit.cost - other.cost, fit.viscosity, other.viscosity),
    )


def _judge_steady(
    profiles: Screened, columns: np.ndarray, earlier: np.ndarray, options: RetrievalOptions, fit: Retrieval
) -> Verdict:
    """Test one window of the wind method's fits."""
    own, coriolis, stress = kernel_options(options), float(profiles.coriolis.mean()), profiles.stress
    own = own if own.joint else own._replace(degree=0, joint=True)
    cost = steady_cost(profiles.bins[columns], profiles.current[:, columns], coriolis, stress, own)
    scores = score_nulls(cost, cost(coriolis, stress), coriolis, stress, earlier)

    # Profile by profile, since a tide's shear spoils each fit and yet leaves the mean.
    freer = own._replace(degree=own.degree + 1)
    rows = np.flatnonzero(np.isfinite(profiles.current).sum(axis=1) >= freer.least_bins())
    windy = rows[profiles.wind_speed[rows] > options.weak_wind]
    rows = windy if windy.size else rows
    if not rows.size:
        return Verdict(scores, False, np.nan)
    rows = rows[:: -(-rows.size // _REFITTED)]
    other = profiles.rows(rows).fit_each(freer)
    means = (np.nansum(values[:, columns], axis=0) for values in (fit.viscosity[rows], other.viscosity))
    return Verdict(scores, False, _effect(float((fit.cost[rows] - other.cost).mean()), *means))


def _effect(gain: float, viscosity: np.ndarray, other: np.ndarray) -> float:
    """The typical factor between two profiles of viscosity, or 1 if the second fits hardly better."""
    known = viscosity > 0
    change = np.sqrt(np.mean(np.log(other[known] / viscosity[known]) ** 2))
    return float(np.exp(change)) if gain > BACKGROUND_GAIN else 1.0
