"""The drag job on real Chesapeake data: the tides of November 1983, and the levels of January 2020."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.chesapeake import THOMAS_POINT, fitted, january_2020, november_1983
from benchmarks.harness import report
from velproj.engine.cluster import connect
from velproj.readers.wind import open_wind


def tidal(result: xr.Dataset, way: str) -> None:
    print(way)
    ten = result["assimilated"] == 1
    for run, name in (
        ("_constant_drag", "c_D = 0.002"),
        ("_first_guess", "n = 0.02, alpha = 1/6"),
        ("", "fitted"),
    ):
        rms, error = 100 * result[f"rms{run}"], result[f"relative_error{run}"]
        report(
            f"1983, {name}: rms over the ten gauges, cm",
            float(np.sqrt((rms[ten] ** 2).mean())),
            at_most=None if run else 3.0,
        )
        report(f"1983, {name}: worst E, %", float(error[ten].max()), at_most=None if run else 4.0)
        report(f"1983, {name}: least correlation", float(result[f"correlation{run}"][ten].min()))
        report(
            f"1983, {name}: median rms elsewhere, cm", float(rms[~ten].median()), at_most=None if run else 3.5
        )
    drag, springs = (
        result["drag_coefficient"].sel(reference_depth=10),
        np.cos(np.deg2rad(result["spring_neap_phase"])),
    )
    report("1983: c_D at 10 m at springs", float(drag[springs > 0.7].mean()))
    report("1983: c_D at 10 m at neaps", float(drag[springs < -0.7].mean()))
    report("1983: mean c_D at 10 m", float(drag.mean()))
    report("1983: largest c_D at 10 m over the smallest", float(drag.max() / drag.min()))
    report("1983: correlation of c_D with the tidal range", float(xr.corr(drag, result["tidal_range"])))
    report("1983: least c_D from 2 to 50 m", float(result["drag_coefficient"].min()))
    report("1983: greatest c_D from 2 to 50 m", float(result["drag_coefficient"].max()))
    report("1983: median iterations a day", float(result["iterations"].median()), at_most=10)
    report("1983: most iterations a day", float(result["iterations"].max()))
    print(
        "1983: rms elsewhere, cm:", (100 * result["rms"][~ten]).to_series().astype(float).round(1).to_dict()
    )


def windy(result: xr.Dataset, name: str) -> None:
    wind = open_wind(THOMAS_POINT["url"], height=THOMAS_POINT["height"]).squeeze()
    observed = wind["stress_y"].resample(time="1D").mean().sel(time=result["day"])
    fit = result["wind_stress_y"].interp(
        wind_node=np.interp(THOMAS_POINT["lat"], result["node_lat"], result["wind_node"])
    )
    lewisetta = result.sel(station="8635750")
    report(f"2020, {name}: rms at Lewisetta before the fit, cm", 100 * float(lewisetta["rms_first_guess"]))
    report(f"2020, {name}: rms at Lewisetta after it, cm", 100 * float(lewisetta["rms"]))
    report(
        f"2020, {name}: correlation of daily northward stress with Thomas Point's",
        float(xr.corr(fit, observed)),
    )
    report(f"2020, {name}: its size over Thomas Point's", float(fit.std() / observed.std()))
    report(f"2020, {name}: median iterations a day", float(result["iterations"].median()), at_most=100)


def main() -> None:
    period = {"start": "2020-01-01", "end": "2020-01-10"}
    cases = {
        "no observed wind": january_2020(period=period, drag={"estimate": ["drag", "wind"]}),
        "no observed wind, 3-hourly": january_2020(
            period=period, drag={"estimate": ["drag", "wind"], "wind_hours": 3}
        ),
        "observed wind as first guess": january_2020(
            period=period, wind=THOMAS_POINT, drag={"estimate": ["drag", "wind", "boundary"]}
        ),
    }
    with tempfile.TemporaryDirectory() as folder, connect() as client:
        for way, complete in (("The paper's way", False), ("With the tide completed", True)):
            settings = november_1983(drag={"complete_tide": complete})
            tidal(fitted(settings, Path(folder) / f"1983-{complete}.zarr", client), way)
        for index, (name, settings) in enumerate(cases.items()):
            windy(fitted(settings, Path(folder) / f"{index}.zarr", client), name)


if __name__ == "__main__":
    main()
