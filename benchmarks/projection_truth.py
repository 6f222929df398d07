"""How right each method is: on columns from GOTM, at real moorings, and against shear probes."""

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.harness import report
from tests.projection import truth
from tests.projection.truth import CHOSEN_ON, LEFT_OUT, column_scores, measured, project_columns

METHODS = ("modal", "column", "turbulent")
SEEDS = range(5)
TARGETS = {"slope": 0.29, "mean slope": 0.30, "bed stress": 0.44, "dissipation": 1.4, "viscosity": 1.7}
PROBED_FROM = {"liverpool-bay": 5.0, "bornholm": 6.0}  # m; the ship stirs the water above


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(2).to_string()}")


def averaged_scores(method, stations, inputs=measured, **options):
    runs = [column_scores(*project_columns(inputs(seed), method, stations, **options)) for seed in SEEDS]
    return pd.DataFrame(runs).mean()


def on_columns():
    everything, columns = np.arange(60), truth.columns()
    rows = {method: averaged_scores(method, everything) for method in METHODS}
    for label, stations in (("the 40 chosen on", CHOSEN_ON), ("the 20 left out", LEFT_OUT)):
        rows[f"turbulent, {label}"] = averaged_scores("turbulent", stations)
    variants = {
        "stratification given": lambda seed: measured(seed).assign(columns[["temperature", "salinity"]]),
        "no noise": lambda seed: measured(seed, 0.0),
        "noise that lasts for hours": lambda seed: measured(seed, correlation=0.6),
        "wind off by 1.5 m/s": lambda seed: measured(seed, wind_error=1.5),
        "30% of hours missing": with_gaps,
    }
    rows |= {
        f"turbulent, {name}": averaged_scores("turbulent", everything, given)
        for name, given in variants.items()
    }
    given = measured()
    each = [
        project_columns(given, "turbulent", [at], roughness=float(columns.roughness[at])) for at in everything
    ]
    rows["turbulent, roughness given"] = column_scores(
        *(xr.concat(own, "station") for own in zip(*each, strict=True))
    )
    show("60 columns with 5 cm/s of noise, the mean of five draws", rows)
    for name, target in TARGETS.items():
        report(f"turbulent, {name}", rows["turbulent"][name], at_most=target)

    result, true = project_columns(given, "turbulent", everything)
    actual, found = (
        np.sqrt(true.mean_squared_buoyancy_frequency.mean("sigma").clip(0)),
        result.buoyancy_frequency.mean("time"),
    )
    stratified = actual > 0.005
    report("stratified columns: fitted N over the true, median", float((found / actual)[stratified].median()))
    report("stratified columns found to have N over 0.005", float((found[stratified] > 0.005).mean()))
    report("mixed columns found to have N over 0.005", float((found[~stratified] > 0.005).mean()))


def with_gaps(seed):
    """Outages of six hours, the same at every column."""
    given = measured(seed)
    seen = xr.DataArray(np.random.default_rng(seed).random(60).repeat(6) > 0.3, dims="time")
    return given.assign(u=given.u.where(seen))


def on_moorings():
    moorings = {name: truth.Mooring(name) for name in (*truth.MOORINGS_CHOSEN_ON, *truth.MOORINGS_LEFT_OUT)}
    rows = {name: {method: own.over_copying(method) for method in METHODS} for name, own in moorings.items()}
    scores = pd.DataFrame(rows).T
    rows["geometric mean"] = scores.apply(truth.geometric_mean)
    rows["long-beach, with no wind record"] = {
        own: truth.Mooring("long-beach").over_copying(own) for own in METHODS
    }
    show("the error of the profile over that of copying the top level down", rows)
    report("turbulent, geometric mean", rows["geometric mean"]["turbulent"], at_most=0.68)
    report("turbulent, worst mooring", scores["turbulent"].max(), at_most=0.85)


def against_probes():
    """The time-mean dissipation rate at each level, with the model sampled at the times of the casts."""
    rows = {}
    for name, shallowest in PROBED_FROM.items():
        mooring = truth.Mooring(name)
        probes = xr.load_dataset(truth.DATA / "moorings" / f"{name}-dissipation.nc").dissipation_rate
        depth = float(mooring.ds.depth.mean())
        probes = probes.where((probes.z < -shallowest) & (probes.z > -depth), drop=True).dropna(
            "z", how="all"
        )
        for label, casts in (("stratification fitted", False), ("casts given", True)):
            rate = mooring.project("turbulent", casts, probes.z.values / depth).dissipation_rate
            rate = rate.interp(time=probes.cast).rename(sigma="z").assign_coords(z=probes.z)
            ratio = rate.where(probes.notnull()).mean("cast") / probes.where(rate.notnull()).mean("cast")
            rows[name, label] = {
                "median factor": float(np.exp(abs(np.log(ratio)).median())),
                "median ratio": float(ratio.median()),
            }
    show("the turbulent method's dissipation rate against shear probes, level by level", rows)


if __name__ == "__main__":
    if truth.DATA.is_dir():
        on_columns()
        on_moorings()
        against_probes()
    else:
        print(f"Passed over: the GOTM columns and the moorings are not in {truth.DATA}.")
