"""Scoring the projection on data that it did not make: columns from GOTM, and real moorings.

Both are read from ../shared/data. No constant was chosen on the columns and moorings that are left out.
"""

from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from tests.projection.reference import vector
from velproj.analysis.projection import lowpass_filter, project

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
CHOSEN_ON, LEFT_OUT = (np.flatnonzero((np.arange(60) % 3 == 2) == is_out) for is_out in (False, True))
MOORINGS_CHOSEN_ON = ("bornholm", "liverpool-bay", "obsea-summer", "obsea-winter", "vida", "doordewind-june")
MOORINGS_LEFT_OUT = ("doordewind-august",)
SCORED = {"time": slice(36, -12)}
#: The results that have an error, by quantity.
QUANTITIES = {
    "slope": ("slope_x", "slope_y"),
    "mean current": ("mean_u", "mean_v"),
    "bed stress": ("bed_stress_x", "bed_stress_y"),
    "viscosity": ("eddy_viscosity",),
    "dissipation": ("dissipation",),
    "profile": ("u_profile", "v_profile"),
}


@cache
def columns():
    return xr.load_dataset(DATA / "columns" / "columns.nc")


def measured(seed=0, noise=0.05, correlation=0.0, wind_error=0.0):
    """What a radar and a buoy would give of the columns. The wind's error changes over about a day."""
    random, ds = np.random.default_rng(seed), columns()

    def series(size, memory):
        white = random.normal(0, size, (2, ds.sizes["time"] + 200, ds.sizes["station"]))
        return lfilter([(1 - memory**2) ** 0.5], [1, -memory], white, axis=1)[:, 200:].astype("f4")

    u, v = series(noise, correlation)
    given = ds[["u", "v", "stress_x", "stress_y", "wind_speed", "depth"]].assign(u=ds.u + u, v=ds.v + v)
    if not wind_error:
        return given
    stress, (east, north) = vector(ds, "stress"), series(wind_error, 0.96)
    wind = ds.wind_speed.values * np.exp(1j * np.angle(stress)) + east + 1j * north
    drag = (abs(stress) / np.maximum(ds.wind_speed.values, 0.1) ** 2).clip(1e-3, 3e-3)
    parts = {"stress_x": drag * abs(wind) * wind.real, "stress_y": drag * abs(wind) * wind.imag}
    return given.assign(
        {name: (ds.u.dims, part) for name, part in (parts | {"wind_speed": abs(wind)}).items()}
    )


def project_columns(given, method, stations, **options):
    """The results and the truth, at the times that are scored."""
    result = project(given.isel(station=stations), method, measurement_depth=1.0, **options)
    return result.isel(SCORED), columns().isel(station=stations).isel(SCORED)


def column_scores(result, truth):
    """Medians of relative errors, and for dissipation and viscosity the typical factor of their means."""
    has_result = result.slope_x.notnull().all("station").values

    def relative(name, reduce=lambda values: values):
        found, true = (reduce(vector(ds, name)[has_result]) for ds in (result, truth))
        return float(np.median(np.linalg.norm(found - true, axis=0) / np.linalg.norm(true, axis=0)))

    def factor(name):
        return float(
            np.exp(
                np.sqrt(
                    (
                        np.log(result[name][has_result].mean("time") / truth[name][has_result].mean("time"))
                        ** 2
                    ).mean()
                )
            )
        )

    return {
        "slope": relative("slope"),
        "mean slope": relative("slope", lambda values: values.mean(axis=0, keepdims=True)),
        "bed stress": relative("bed_stress"),
        "dissipation": factor("dissipation"),
        "viscosity": factor("eddy_viscosity"),
    }


def coverage(result, truth, quantities=QUANTITIES):
    """How often the 90% interval of each quantity holds the truth."""
    return {
        quantity: float(
            np.mean([abs(result[name] - truth[name]) <= 1.645 * result[f"{name}_error"] for name in names])
        )
        for quantity, names in quantities.items()
        if names[0] in result
    }


class Mooring:
    """The top level stands in for the radar. The levels below it are scored, less 6 hours at each end."""

    def __init__(self, name):
        self.whole = xr.load_dataset(DATA / "moorings" / f"{name}.nc").transpose("time", ...)
        self.ds = self.whole[["u", "v", "depth", "stress_x", "stress_y"]]
        margin = round(np.timedelta64(6, "h") / np.diff(self.ds.time.values)[0])
        self.scored = {"time": slice(margin, -margin), "sigma": slice(1, None)}
        self.filtered = lowpass_filter(self.ds[["u", "v"]]).rename(u="u_profile", v="v_profile")
        self.observed = self.filtered.isel(self.scored)

    def project(self, method, casts=False, sigma=None, **options):
        top, below = (
            (self.whole if casts else self.ds).isel(sigma=0),
            -self.ds.sigma.values[0] * self.ds.depth,
        )
        levels = self.ds.sigma.values if sigma is None else sigma
        return project(top, method, measurement_depth=below, sigma=levels, **options)

    def error(self, profiles):
        """The rms vector error in m s-1."""
        return float(
            np.sqrt(
                np.mean(
                    abs(
                        vector(profiles.isel(self.scored), "{}_profile") - vector(self.observed, "{}_profile")
                    )
                    ** 2
                )
            )
        )

    def over_copying(self, method, **options):
        """The method's error over that of copying the top level down."""
        copied = (
            self.filtered.isel(sigma=0, drop=True).broadcast_like(self.filtered).transpose("time", "sigma")
        )
        return self.error(self.project(method, **options)) / self.error(copied)


def geometric_mean(values):
    return float(np.exp(np.log(list(values)).mean()))
