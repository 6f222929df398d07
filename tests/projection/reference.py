"""What the projection is checked against: the papers' matrix form, and exact solutions."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.polynomial import chebyshev, legendre

G, RHO, M2 = 9.81, 1025.0, 2 * np.pi / (12.4206012 * 3600)
# Value, slope, curvature at the top less that at the bed, and third derivative; then value at the bed.
MATRIX = np.array(
    [[1, 1, 1, 1, 1], [0, 1, 4, 9, 16], [0, 0, 0, 48, 0], [0, 0, 0, 24, 192], [1, -1, 1, -1, 1]]
)


def coriolis(lat):
    return 2 * 7.2921e-5 * np.sin(np.deg2rad(lat))


def gauss(count):
    """Nodes on the Chebyshev interval, and weights that give a mean."""
    nodes, weights = legendre.leggauss(count)
    return nodes, weights / 2


def modes(w, acceleration, stress, stress_rate, depth, f, nu, baroclinic=0.0):
    """The five weights (5, samples) for a given viscosity. Stresses are kinematic."""
    half = depth / 2
    values = [
        w,
        half * stress / nu,
        half**2 * (acceleration - baroclinic * depth) / nu,
        half**3 * ((stress_rate + 1j * f * stress) / nu - baroclinic) / nu,
        0 * w,
    ]
    return np.linalg.solve(MATRIX, np.array(np.broadcast_arrays(*values)))


def wind_viscosity(stress, speed, f):
    friction = np.sqrt(np.abs(stress))
    length = 0.4 * friction / np.abs(f)
    return 0.4 * friction * length / ((np.log(length / (0.08 * speed**2 / G)) + 3.4) ** 2 + 0.4 * 10.7**2)


def closure(weights, depth, wind_term, rule, frequency=None):
    """The viscosity that a profile implies: flow_wind, or flow_energy if a frequency is given."""
    speed = np.abs(chebyshev.chebvander(rule[0], 4) @ weights)
    if frequency is None:
        return 2.5e-3 * depth * (rule[1] @ speed) + wind_term
    return 2e-5 * (rule[1] @ speed**2) / frequency


def iterate(w, acceleration, stress, stress_rate, speed, depth, f, rule, tolerance=1e-6):
    """nu for flow_wind by the papers' iteration, with half steps in ln nu so that it settles."""
    wind_term = wind_viscosity(stress, speed, f)
    nu, active = 2.5e-3 * depth * np.abs(w) + wind_term, np.arange(w.size)
    for _ in range(500):
        given = (item[active] for item in (w, acceleration, stress, stress_rate, depth, f, nu))
        ratio = closure(modes(*given), depth[active], wind_term[active], rule) / nu[active]
        nu[active] *= np.sqrt(ratio)
        active = active[np.abs(ratio - 1) > tolerance]
        if not active.size:
            break
    return nu


def slope_of(weights, depth, nu, baroclinic=0.0):
    return (
        nu * chebyshev.chebval(-1, chebyshev.chebder(weights, 2)) / (depth / 2) ** 2 - baroclinic * depth
    ) / G


def ekman(z, depth, f, nu, slope, stress, frequency=0.0):
    """The exact current for uniform viscosity and no slip, under a slope and a stress (Pa)."""
    k = np.sqrt(1j * (f + frequency) / nu)
    by_slope = -G * slope / (1j * (f + frequency)) * (1 - np.cosh(k * z) / np.cosh(k * depth))
    return by_slope + stress / (RHO * nu * k) * np.sinh(k * (z + depth)) / np.cosh(k * depth)


def hours(count, step="1h", start="2021-01-30"):
    """Times, and their seconds from the first."""
    time = pd.date_range(start, periods=count, freq=step)
    return time, (time - time[0]).total_seconds().values


def dataset(w, stress=0j, dims=("time",), depth=20.0, lat=37.0, step="1h", dtype="f8", **more):
    """A dataset from complex currents and stresses. `more` goes in as it is."""
    w, stress = np.broadcast_arrays(np.asarray(w, complex), np.asarray(stress, complex))
    parts = {"u": w.real, "v": w.imag, "stress_x": stress.real, "stress_y": stress.imag}
    variables = {name: (dims, part.astype(dtype)) for name, part in parts.items()}
    return xr.Dataset(variables | {"depth": depth} | more, {"time": hours(len(w), step)[0], "lat": lat})


def radar(steps=72, shape=(7, 9), gaps=0.1, dtype="f4", seed=0):
    """A synthetic grid with tide, wind, noise, gaps, land and deep water."""
    random, t = np.random.default_rng(seed), hours(steps)[1][:, None, None]
    row, column = np.indices(shape)
    w = 0.1 + (0.25 + 0.01 * column) * np.exp(-1j * (M2 * t + 0.05 * row)) + 0.1 * np.exp(1j * M2 * t)
    w = w + random.normal(0, 0.02, w.shape) + 1j * random.normal(0, 0.02, w.shape)
    w[random.random(w.shape) < gaps] = np.nan
    depth = 4.0 + 45 * (column / shape[1]) + 0.1 * row
    depth[0, 0], depth[1, 0] = np.nan, -2.0
    stress = 0.1 * np.exp(1j * t / 5e4) * (1 + 0.01 * row)
    lat, lon = 37 + 0.05 * np.arange(shape[0]), -75 + 0.06 * np.arange(shape[1])
    return dataset(w, stress, ("time", "lat", "lon"), (("lat", "lon"), depth), lat, dtype=dtype, lon=lon)


def vector(ds, name):
    """Two components as one complex array: "slope", or a pattern such as "mean_{}"."""
    x, y = (name.format(part) for part in "uv") if "{" in name else (f"{name}_x", f"{name}_y")
    return ds[x].values + 1j * ds[y].values


def random_samples(count, seed=0):
    """Ordinary conditions: w, dw/dt, stress and its rate (Pa), wind speed, depth and latitude."""
    random = np.random.default_rng(seed)

    def normal(size):
        return random.normal(0, size, count) + 1j * random.normal(0, size, count)

    wind = normal(5.0)
    lat = random.uniform(10, 70, count) * random.choice([-1, 1], count)
    stress = 1.2 * 1.3e-3 * np.abs(wind) * wind
    return normal(0.25), normal(2e-5), stress, normal(1e-6), np.abs(wind), random.uniform(3, 40, count), lat


def stations(w, rate, stress, stress_rate, speed, depth, lat, dtype="f8", **more):
    """Five hours at independent stations, which have these values and rates in the middle hour."""
    t = 3600.0 * np.arange(-2, 3)[:, None]
    along = {name: ("station", np.atleast_1d(value)) for name, value in more.items()}
    speed, depth, lat = (("station", np.atleast_1d(value)) for value in (speed, depth, lat))
    return dataset(
        w + rate * t,
        stress + stress_rate * t,
        ("time", "station"),
        depth,
        lat,
        dtype=dtype,
        wind_speed=speed,
        **along,
    )


def twin(count, seed=0, noise=0.05, wind_error=1.5):
    """Two days at many stations: the true forcing, and the same as measured with errors of these sizes."""
    random, t = np.random.default_rng(seed), hours(48)[1][:, None]

    def normal(size, *shape):
        return random.normal(0, size, (*shape, count)) + 1j * random.normal(0, size, (*shape, count))

    w = normal(0.1) + normal(0.2) * np.exp(-1j * M2 * t) + normal(0.1) * np.exp(1j * M2 * t)
    wind = normal(5.0) + normal(2.0) * np.exp(1j * t / 4e4)
    depth = ("station", random.uniform(6, 40, count))
    lat = ("station", random.uniform(25, 60, count) * random.choice([-1, 1], count))
    dims = ("time", "station")
    return [
        dataset(
            current,
            1.2 * 1.3e-3 * np.abs(air) * air,
            dims,
            depth,
            lat,
            dtype="f4",
            wind_speed=(dims, np.abs(air)),
        )
        for current, air in ((w, wind), (w + normal(noise, len(t)), wind + normal(wind_error)))
    ]


ESTIMATES = ("slope_x", "slope_y", "eddy_viscosity", "mean_u", "mean_v")


def coverage(truth, estimate):
    """How often each 90% interval holds the truth."""
    misses = {name: abs(estimate[name] - truth[name]) / estimate[f"{name}_error"] for name in ESTIMATES}
    return {name: float((miss < 1.645).sum() / miss.count()) for name, miss in misses.items()}
