"""The figures of docs/tides.md, from ../shared/data: `python -m benchmarks.tides_accuracy`."""

from pathlib import Path

import numpy as np
import utide
import xarray as xr

from benchmarks.harness import report
from velproj.analysis.projection import project
from velproj.analysis.tides.friction import compare_tidal_profiles, fit_tidal_viscosity
from velproj.analysis.tides.harmonics import tidal_ellipses
from velproj.kernels.tides.ellipses import rotary

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
ELLIPSE = ["semi_major", "semi_minor", "inclination", "phase"]


def monterey() -> None:
    """The worst differences from UTide, in every fifth cell that has a result."""
    ds = xr.load_dataset(next((DATA / "radar/monterey-2017").glob("*.nc")))[["u", "v"]]
    fit = tidal_ellipses(ds).stack(cell=["lat", "lon"])
    ds, names = ds.stack(cell=["lat", "lon"]), list(fit.constituent.values)
    options = {"constit": names, "order_constit": names, "trend": False, "conf_int": "none", "verbose": False}
    differences = []
    for cell in np.flatnonzero(fit.status == 1)[::5]:
        u, v = (ds[name].values[:, cell].astype(float) for name in "uv")
        theirs = utide.solve(ds.time.values, u, v, lat=float(ds.lat[cell]), **options)
        ours = [fit[name].values[:, cell] for name in ELLIPSE]
        differences.append(np.subtract(ours, [theirs.Lsmaj, theirs.Lsmin, theirs.theta, theirs.g]))
    axes, angles = np.split(np.array(differences), 2, axis=1)
    print(f"Monterey, {len(differences)} cells, {' '.join(names)}")
    report("  worst difference from UTide in an axis, mm/s", 1e3 * np.abs(axes).max(), at_most=1)
    report("  worst difference in an angle, degrees", np.abs((angles + 90) % 180 - 90).max(), at_most=0.5)


def mooring(name: str) -> None:
    """M2 as observed, beside the fitted model with and without slip, and the projection of the top level."""
    ds = xr.load_dataset(DATA / f"moorings/{name}.nc")
    observed = tidal_ellipses(ds).sel(constituent="M2")
    profiles = {"observed": observed}
    print(f"\n{name}, {float(observed.depth):.0f} m")
    for label, slip in (("no slip", False), ("slip", True)):
        fit = profiles[label] = fit_tidal_viscosity(observed, slip=slip)
        scores = ("eddy_viscosity", "slip_length", "relative_misfit")
        print(f"  {label}:", ", ".join(f"{score} {float(fit[score]):.3g}" for score in scores))

    top = ds.drop_dims(["cast", "cast_depth"], errors="ignore").isel(sigma=0, drop=True)
    projected = project(top, measurement_depth=-ds.sigma.values[0] * ds.depth, sigma=ds.sigma.values)
    both = compare_tidal_profiles(projected).sel(constituent="M2")
    true = np.array(rotary(*(observed[part].values for part in ELLIPSE)))
    print(f"  the projection's mean viscosity: {float(both.eddy_viscosity):.3g}")
    report("  projection less model, rms cm/s", 100 * float((both.difference**2).mean()) ** 0.5)
    for source in both.source.values:
        found = np.array(rotary(*(both[part].sel(source=source).values for part in ELLIPSE)))
        report(
            f"  relative misfit of the {source}", float(np.linalg.norm(found - true) / np.linalg.norm(true))
        )

    print(
        "  height, m | for " + ", ".join(profiles) + ": major and minor axis (cm/s), turn and lead (degrees)"
    )
    for level in np.linspace(0, ds.sizes["sigma"] - 1, 4).round().astype(int):
        cells = [f"{float(fit.height[level]):.1f}"]
        for profile in profiles.values():
            major, minor, inclination, phase = (profile[part].values for part in ELLIPSE)
            turn, lead = (
                (angle + 90) % 180 - 90 for angle in (inclination - inclination[0], phase[0] - phase)
            )
            cells.append(
                f"{100 * major[level]:.0f}, {100 * minor[level]:.0f}, {turn[level]:.0f}, {lead[level]:.0f}"
            )
        print("  | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    monterey()
    mooring("liverpool-bay")
    mooring("long-beach")
