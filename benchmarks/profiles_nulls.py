"""Whether a viscosity from an ADCP means something: its error in GOTM's columns, and the windows that pass
when the forcing is right and when it is wrong. Then the real moorings, and Liverpool Bay's shear probes.

The odd columns are scored. The tests' constants were chosen on the even ones, with OBSEA's winter and
Liverpool Bay in view. The width of the joint method's prior was chosen with the odd ones in view too.
"""

import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

from benchmarks.harness import best_time, report
from velproj import average_viscosity, check, open_profiles, retrieve_viscosity, run
from velproj.analysis.profiles.averaging import accepted, in_flagged_window
from velproj.core.flags import ProfileStatus
from velproj.settings.profiles import EXCLUDED_FLAGS

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SCORED = range(1, 60, 2)
SEEN = slice(2, 19)  # of 20 levels: an ADCP loses the top tenth to its side lobe, and stands above the bed
WIND = ["stress_x", "stress_y", "wind_speed"]
WINDOW, WINDY = "12h", 5.0

Feed = Callable[[xr.Dataset], xr.Dataset]


def days_before(days: int) -> Feed:
    """The wind of that many days before. The record's first days take that of its last."""

    def shifted(ds: xr.Dataset) -> xr.Dataset:
        steps = int(np.timedelta64(days, "D") // (ds["time"].values[1] - ds["time"].values[0]))
        return ds.assign({name: ds[name].roll(time=steps) for name in WIND if name in ds})

    return shifted


NULLS: dict[str, Feed] = {
    "the wrong hemisphere": lambda ds: ds.assign_coords(lat=-ds["lat"]),
    "the wind reversed": lambda ds: ds.assign(stress_x=-ds["stress_x"], stress_y=-ds["stress_y"]),
    **{f"the wind of {days} days before": days_before(days) for days in (3, 7)},
}


def as_adcp(columns: xr.Dataset, station: int, noise: float) -> xr.Dataset:
    """One column with white noise on each component, and its `truth`."""
    column = columns.isel(station=station, sigma=SEEN)
    random = np.random.default_rng(station)
    ds = column[[*WIND, "depth"]].assign(truth=column["viscosity_profile"])
    for name in "uv":
        ds[name] = column[f"{name}_profile"] + noise * random.normal(size=ds["truth"].shape)
    return ds.assign_coords(z=ds["sigma"] * ds["depth"]).swap_dims(sigma="z").drop_vars("sigma")


def judged(ds: xr.Dataset, method: str, **options: Any) -> tuple[xr.Dataset, xr.Dataset]:
    """The retrieval with the profiles that are `kept`; and its windows, with which `pass` and are `windy`."""
    fit = retrieve_viscosity(ds, method=method, window=WINDOW, **options)
    fit["kept"] = accepted(fit["status"], EXCLUDED_FLAGS) & ~in_flagged_window(fit["status"])
    windows = average_viscosity(fit, window=WINDOW)
    windows["pass"] = windows["status"] == ProfileStatus.COMPUTED
    windows["windy"] = ("window", fit["wind_speed"].resample(time=WINDOW).mean().values > WINDY)
    return fit, windows


def shares(windows: Iterable[xr.Dataset]) -> tuple[float, float]:
    """The percentage of the windy windows that pass, and of all."""
    passed, windy = np.hstack([(own["pass"].values, own["windy"].values) for own in windows])
    return 100 * passed[windy].mean() if windy.any() else np.nan, 100 * passed.mean()


def typical_factor(ratios: Iterable[xr.DataArray]) -> float:
    """The exponential of the rms of the logarithms."""
    return float(np.exp(np.sqrt(np.nanmean(np.log(np.hstack([own.values.ravel() for own in ratios])) ** 2))))


def score_columns(records: list[xr.Dataset], method: str, label: str, has_targets: bool) -> float:
    """Report the passing windows' errors, and return that of their time mean."""
    results = [(ds["truth"], *judged(ds, method)) for ds in records]
    some = [(truth, fit, windows) for truth, fit, windows in results if fit["kept"].any()]
    means = [
        (truth, fit["eddy_viscosity"].where(fit["kept"]).mean("time"), fit["kept"]) for truth, fit, _ in some
    ]
    factor = typical_factor(mean / truth.where(kept).mean("time") for truth, mean, kept in means)
    windy, every = shares(windows for _, _, windows in results)
    report(f"{label}: windy windows that pass, %", windy, at_least=100 / 3 if has_targets else None)
    report(f"{label}: all windows that pass, %", every)
    report(f"{label}: columns with a window that passes, of {len(records)}", len(some))
    report(f"{label}: factor of their time-mean profile", factor, at_most=2 if has_targets else None)
    report(
        f"{label}: the same, against the truth's mean over all times",
        typical_factor(mean / truth.mean("time") for truth, mean, _ in means),
    )
    each = [typical_factor([mean / truth.where(kept).mean("time")]) for truth, mean, kept in means]
    report(f"{label}: the median column's factor", np.median(each))
    report(f"{label}: the worst column's factor", max(each))
    single = [(truth.resample(time=WINDOW).mean().values, own) for truth, _, own in some]
    passing = [(truth, own.where(own["pass"])) for truth, own in single]
    report(
        f"{label}: factor of one window",
        typical_factor(own["eddy_viscosity"] / truth for truth, own in passing),
    )
    inside = [
        ((own["eddy_viscosity_lower"] < truth) & (own["eddy_viscosity_upper"] > truth)).values[own["pass"]]
        for truth, own in single
    ]
    report(f"{label}: truths within a window's 90% limits, %", 100 * np.vstack(inside).mean())
    return factor


def score_nulls(records: list[xr.Dataset], method: str, label: str, nulls: dict[str, Feed]) -> None:
    for name, feed in nulls.items():
        windy, every = shares(judged(feed(ds), method)[1] for ds in records)
        report(f"{label}, {name}: windy windows that pass, %", windy, at_most=10)
        report(f"{label}, {name}: all windows that pass, %", every, at_most=10)


def gotm(stations: Iterable[int] = SCORED) -> None:
    columns = xr.load_dataset(DATA / "columns/columns.nc")
    records = [as_adcp(columns, station, 0.02) for station in stations]
    factors = {}
    for method in ("joint", "wind"):
        factors[method] = score_columns(records, method, f"GOTM, {method}", method == "joint")
        for (
            name,
            feed,
        ) in NULLS.items():  # the wind of other days is the hardest to tell, so it takes them all
            score_nulls(records[:: 1 if "days" in name else 2], method, f"GOTM, {method}", {name: feed})
    report("GOTM: the factor of wind over that of joint", factors["wind"] / factors["joint"], at_least=1)


def moorings() -> None:
    names = ["obsea-winter", "obsea-summer", "doordewind-june", "doordewind-august", "bornholm", "vida"]
    for name in [*names, "liverpool-bay"]:
        ds = open_profiles(DATA / f"moorings/{name}.nc")
        for method in ("joint", "wind"):
            windows = judged(ds, method)[1]
            passed, flags = windows["pass"].values, windows["status"].values
            mean = windows["eddy_viscosity"].values[passed]
            print(
                f"{name}, {method}: {passed.sum()} of {passed.size} windows pass,",
                f"{passed[windows['windy']].sum()} of {windows['windy'].values.sum()} windy ones;",
                *(f"{(flags & bit > 0).sum()} {bit.name.lower()};" for bit in ProfileStatus if bit >= 256),
                f"mean viscosity {1e4 * np.nanmean(mean):.0f} cm2/s" if passed.any() else "",
            )
            if name.startswith("obsea"):
                score_nulls(
                    [ds], method, f"{name}, {method}", NULLS | {"the wind of 10 days before": days_before(10)}
                )


def liverpool_bay() -> None:
    """The probes' viscosity is their mean dissipation over the ADCP's mean squared shear."""
    ds = open_profiles(DATA / "moorings/liverpool-bay.nc")
    probes = xr.load_dataset(DATA / "moorings/liverpool-bay-dissipation.nc")["dissipation_rate"]
    shear = (ds["u"].differentiate("z") ** 2 + ds["v"].differentiate("z") ** 2).mean("time")
    table = xr.Dataset({"probes": (probes.mean("cast").interp(z=ds["z"]) / shear).where(ds["z"] < -5)})
    for degree in (0, 1):
        fit, windows = judged(ds, "joint", background_degree=degree)
        found = table[f"degree {degree}"] = average_viscosity(fit)["eddy_viscosity"]
        label = f"Liverpool Bay, background_degree = {degree}"
        print(f"{label}: the windows' status is {windows['status'].values}")
        report(f"{label}: typical factor from the probes", typical_factor([found / table["probes"]]))
    print("Mean viscosity, cm2/s", (1e4 * table).reset_coords(drop=True).to_dataframe().round(0), sep="\n")


def cost_of_check(name: str = "obsea-summer") -> None:
    """On a record so short that the check samples all of it, which is the dearest case."""
    with tempfile.TemporaryDirectory() as folder, Client(processes=False, dashboard_address=None) as client:
        # The first, on a short record, loads the kernels.
        for method, record in (("joint", "liverpool-bay"), ("joint", name), ("wind", name)):
            url = f"{folder}/{method}-{record}.zarr"
            config = {
                "output": {"url": url},
                "profiles": {"url": DATA / f"moorings/{record}.nc", "method": method},
            }
            first, second = (best_time(partial(job, config, client=client), 1) for job in (run, check))
            print(*xr.open_zarr(url, group="check/profiles")["finding"].values)
            if record == name:
                report(f"{name}, {method}: check over run", second / first, at_most=3)


if __name__ == "__main__":
    if DATA.is_dir():
        gotm()
        moorings()
        liverpool_bay()
        cost_of_check()
    else:
        print(f"Skipped: {DATA} is absent.")
