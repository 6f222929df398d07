"""The turbulent column's kernel, against its plain statement and against known flows."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.projection import turbulent_statement
from tests.projection.reference import M2, RHO, G, coriolis, dataset, vector
from velproj import project
from velproj.analysis.projection.turbulent import members
from velproj.closures.k_epsilon import KEpsilon
from velproj.kernels.lanes import LANES
from velproj.kernels.projection import turbulent as kernel
from velproj.settings.projection import ProjectionSettings

SETTINGS = ProjectionSettings(method="turbulent")
CLOSURE, STEPS, LAYERS, SUBSTEPS = KEpsilon(SETTINGS), 30, 12, 3


def random_cells(random):
    """Records on (time, cell), with every term of the equations at work."""
    t = 3600.0 * np.arange(STEPS)[:, None]

    def normal(size):
        return random.normal(0, size, LANES) + 1j * random.normal(0, size, LANES)

    tide = normal(0.3) * np.exp(-1j * M2 * t)
    return SimpleNamespace(
        current=normal(0.1) + tide,
        tendency=-1j * M2 * tide,
        stress=(normal(0.1) + normal(0.05) * np.exp(1j * t / 3e4)) / RHO,
        advection=normal(2e-6) * np.exp(2j * M2 * t),
        baroclinic=normal(1e-7) * np.exp(1j * t / 9e4),
        depth=random.uniform(5, 60, LANES) + np.sin(M2 * t),
        measurement_depth=np.linspace(0, 3, LANES) + 0 * t,
        coriolis=coriolis(np.linspace(-60, 60, LANES))[None],
    )


def packed(values, dtype):
    values = np.stack([values.real, values.imag], axis=1) if np.iscomplexobj(values) else values
    return np.ascontiguousarray(values[None], dtype)


def test_the_kernel_is_the_plain_statement():
    random, dtype = np.random.default_rng(1), np.dtype(np.float32)
    cells, grid = random_cells(random), kernel.layer_grid(LAYERS, dtype)
    ensemble = members.ensemble(random.random((LANES, 1, 4)), cells.depth.mean(0), grid, CLOSURE, SETTINGS)
    given = np.full((1, 1, LAYERS, LANES), np.nan, dtype)
    given[0, 0, :, 3] = -0.002 * grid.centre
    drive = kernel.Drive(
        *(packed(values, dtype) for values in vars(cells).values()), given, np.zeros(STEPS, int)
    )
    timing = kernel.ColumnTiming(
        3600.0, SUBSTEPS, members.RELAXATION, CLOSURE.least_surface_roughness, 1.5, 1
    )
    arguments = drive, ensemble, grid, members.stability(CLOSURE, SETTINGS), timing, STEPS - 1
    survey, full = (kernel.march(*arguments, sigma)[0, 0] for sigma in (None, np.array([-0.5])))

    def vectors(results, part):
        return results[:, part] + 1j * results[:, part + 1]

    found = {
        "slope": vectors(full, kernel.SLOPE),
        "free": vectors(survey, kernel.COMPANION),
        "mixing_work": survey[:, kernel.MIXING_WORK],
        "mean": vectors(full, kernel.MEAN),
        "bed_stress": vectors(full, kernel.BED_STRESS),
        "viscosity": full[:, kernel.VISCOSITY],
        "dissipation": full[:, kernel.DISSIPATION],
        "energy": full[:, kernel.ENERGY],
        "middle_current": vectors(full, kernel.PARTS + kernel.LEVEL_CURRENT),
        "middle_epsilon": full[:, kernel.PARTS + kernel.LEVEL_DISSIPATION],
    }
    for lane in range(LANES):
        record = SimpleNamespace(**{name: values[:, lane].squeeze() for name, values in vars(cells).items()})
        guess = {name: values[0, 0, ..., lane].astype(float) for name, values in ensemble._asdict().items()}
        guess["relaxation"] = members.RELAXATION
        if lane == 3:
            guess |= {"relaxation": guess["given_relaxation"], "background": given[0, 0, :, 3].astype(float)}
        faces = np.append(0, grid.face.astype(float))
        stated = turbulent_statement.march(record, SimpleNamespace(**guess), CLOSURE, faces, 3600.0, SUBSTEPS)
        for name, expected in stated.items():
            np.testing.assert_allclose(
                found[name][:, lane],
                expected,
                atol=2e-3 * abs(expected).max(),
                err_msg=f"{name}, lane {lane}",
            )


@pytest.mark.parametrize(("depth", "speed"), [(6.0, 0.5), (30.0, 1.0)])
def test_steady_flow_in_a_channel_follows_the_law_of_the_wall(depth, speed):
    sigma = np.array([-0.25, -0.5, -0.75, -0.9, -0.995])
    ds = dataset(np.full(96, speed), depth=depth, lat=0.0, dtype="f4")
    result = project(ds, "turbulent", sigma=sigma, buoyancy_frequency=0).isel(time=60)
    friction, height = float(result.bed_stress_x / RHO) ** 0.5, (1 + sigma) * depth

    assert float(result.slope_x) == pytest.approx(-(friction**2) / (G * depth), rel=0.01)
    assert float(result.mean_u) / friction == pytest.approx((np.log(depth / 0.002) - 1) / 0.4, rel=0.1)
    np.testing.assert_allclose(result.u_profile, friction / 0.4 * np.log(height / 0.002), rtol=0.1)
    assert float(result.eddy_viscosity) == pytest.approx(0.4 * friction * depth / 6, rel=0.25)
    assert float(result.dissipation) == pytest.approx(float(result.pressure_work), rel=0.01)
    # The stress falls in a straight line from the bed. In the lower half, production balances dissipation.
    ratio = result.dissipation_rate / (friction**3 / (0.4 * height) * -sigma)
    assert ((ratio > 0.7) & (ratio < 1.4))[1:].all()


@pytest.mark.parametrize("step", ["1h", "20min"])
def test_steady_flow_stays_steady_at_any_depth_and_speed(step):
    depth, speed = (values.ravel() for values in np.meshgrid([1, 3, 8, 20, 40, 70], [0.1, 0.3, 1, 2]))
    ds = dataset(np.tile(speed, (300, 1)), 0j, ("time", "station"), ("station", depth), 0.0, step, "f4")
    result = project(ds, "turbulent", buoyancy_frequency=0, lowpass=None).isel(time=slice(-24, None))
    np.testing.assert_allclose(-G * RHO * depth * result.slope_x, result.bed_stress_x, rtol=0.02)


def test_in_deep_water_the_ekman_transport_is_what_the_slope_leaves():
    stress, f = 0.2 + 0.1j, coriolis(45.0)
    ds = dataset(np.full(360, 0.1 - 0.05j), stress, depth=60.0, lat=45.0, dtype="f4")
    result = project(ds, "turbulent", measurement_depth=1.0).isel(time=slice(200, 302)).mean("time")
    forces = (stress - vector(result, "bed_stress")) / (RHO * 60) - G * vector(result, "slope")
    assert 1j * f * vector(result, "mean_{}") == pytest.approx(forces, abs=0.02 * abs(stress) / (RHO * 60))
