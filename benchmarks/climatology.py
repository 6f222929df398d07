"""Whether means withstand uneven coverage, and whether their intervals hold, in synthetic twins."""

import numpy as np
import xarray as xr

import velproj
from benchmarks.harness import report
from tests.pipeline.test_climatology import K1, S2, hours, outages, projection, weather
from tests.projection.reference import M2, dataset


def blind_at_night():
    """Through the projection, which must also start afresh each morning."""
    (time, t), random = hours(365), np.random.default_rng(0)
    phases = np.exp(2j * np.pi * random.random((3, 8)))
    diurnal = 0.08 + 0.05j + 0.1 * np.cos(K1 * t + np.angle(phases[0])) * phases[1]
    tidal = diurnal + 0.25 * (np.exp(-1j * M2 * t) + 0.2 * np.exp(-1j * S2 * t)) * phases[2]
    noise = 0.02 * (random.normal(size=tidal.shape) + 1j * random.normal(size=tidal.shape))
    for label, w in {
        "K1": diurnal,
        "K1, M2 and S2": tidal,
        "the same with 2 cm/s of noise": tidal + noise,
    }.items():
        whole = dataset(w, 0.03, ("time", "cell"), dtype="f4").assign_coords(time=time)
        seen = whole.assign(u=whole.u.where(whole.time.dt.hour < 12))
        for method in ("modal", "column", "turbulent"):
            projected = [velproj.project(ds, method, measurement_depth=1.0) for ds in (seen, whole)]
            found, true = map(velproj.climatology, projected)
            raw = projected[0][["mean_u", "mean_v", "dissipation"]].groupby("time.month").mean()
            for kind, (u, v, dissipation) in {
                "raw": (raw.mean_u, raw.mean_v, raw.dissipation),
                "corrected": (found.mean_u_mean, found.mean_v_mean, found.dissipation_mean),
            }.items():
                limits = (1, 10) if kind == "corrected" and "noise" not in label else (None, None)
                moved = 100 * np.hypot(u - true.mean_u_mean, v - true.mean_v_mean).max()
                report(
                    f"{label}, {method}, {kind}: worst mean current, cm/s", float(moved), at_most=limits[0]
                )
                changed = 100 * abs(dissipation / true.dissipation_mean - 1).max()
                report("  worst mean dissipation, %", float(changed), at_most=limits[1])


def intervals(years, slow, trials=300):
    """Tides, weather with a memory of two days, and perhaps some with one of 100 days, seen through gaps."""
    random, (time, t) = np.random.default_rng(years), hours(round(365.25 * years), step=2)
    shape = time.size, trials
    w = sum(
        unit * (0.08 * weather(random, shape, 24) + slow * weather(random, shape, 1200)) for unit in (1, 1j)
    )
    w = w + 0.05 + 0.25 * np.exp(-1j * M2 * t) + 0.08 * np.cos(K1 * t)
    whole = projection(time, w.astype(np.complex64))[
        ["mean_u", "mean_v", "slope_x", "slope_y", "dissipation"]
    ]
    seen = whole.where(xr.DataArray(outages(random, time, trials), dims=("time", "cell")))
    months, record = velproj.climatology(seen), velproj.climatology(seen, "all")
    for name in ("mean_u", "dissipation"):
        true = 0.05 if name == "mean_u" else float(whole[name].mean())
        held = {"monthly means": abs(months[f"{name}_mean"] - true) < 1.645 * months[f"{name}_sem"]}
        if years > 2:
            held["trends"] = abs(record[f"{name}_trend"]) < 1.645 * record[f"{name}_trend_error"]
        for kind, inside in held.items():
            label = f"{years} years, {100 * slow:g} cm/s of slow change: {kind} of {name} covered, %"
            report(label, 100 * float(inside.mean()), at_least=85)
            report("  the same", 100 * float(inside.mean()), at_most=95)


if __name__ == "__main__":
    blind_at_night()
    for case in ((1, 0), (5, 0), (5, 0.03), (12, 0.03)):
        intervals(*case)
