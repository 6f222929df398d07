import numpy as np
import pytest

from tests.profiles.twins import STRESS_AT_12, coriolis, kpp, spiral
from velproj.kernels.profiles import cost, newton
from velproj.kernels.profiles.balance import ekman_current
from velproj.kernels.profiles.retrieval import Options, forward, make_profile, model_grid


def problem(joint, velocity_error=np.nan, lat=43.0, seed=0):
    """Uneven bins from 3 m down, some missing, and controls away from the optimum."""
    random = np.random.default_rng(seed)
    bins = 3 + np.cumsum(random.uniform(0.3, 2.2, 22))
    current = spiral(bins, kpp, lat=lat) + 0.05 + random.normal(0, 0.02, 22) + 1j * random.normal(0, 0.02, 22)
    current[[4, 5, 17]] = np.nan
    options = Options(5e-5, velocity_error, 1.0, 2, joint)
    profile = make_profile(*model_grid(bins), current, coriolis(lat), STRESS_AT_12 / 1025, options)
    layers = profile.depth.size - 1
    controls = np.append(1 + 0.3 * np.sin(np.arange(layers) / 4), random.normal(0, 0.3, 8 if joint else 2))
    return profile, cost.make_prior(profile, 0.006, 1.0), controls


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(("velocity_error", "lat"), [(np.nan, 43.0), (0.03, -35.0)])
def test_gradient_passes_the_taylor_test(joint, velocity_error, lat):
    profile, prior, controls = problem(joint, velocity_error, lat)
    # A weightless prior leaves the adjoint to be tested on its own.
    for terms in (prior, prior._replace(weight=0 * prior.weight, curvature=0 * prior.curvature)):
        value, gradient = cost.cost_and_gradient(profile, terms, controls)[:2]
        direction = np.random.default_rng(1).normal(size=controls.size)
        steps = np.array([1e-4, 1e-5, 1e-6])
        changes = np.array(
            [cost.cost_and_gradient(profile, terms, controls + s * direction)[0] for s in steps]
        )
        remainders = np.abs(changes - value - steps * (gradient @ direction))
        np.testing.assert_allclose(remainders[:-1] / remainders[1:], 100, rtol=0.03)
        assert (changes[-1] - value) / (steps[-1] * (gradient @ direction)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("joint", [False, True])
def test_step_and_posterior_equal_those_of_the_dense_hessian(joint):
    profile, prior, controls = problem(joint, 0.02, -50.0)
    layers = prior.weight.size

    def misfit(x):
        viscosity, stress = cost.unpack(profile, prior, x)
        return cost.velocity_misfit(
            profile, x, ekman_current(profile.depth, viscosity, profile.coriolis, stress)
        )

    jacobian = (
        np.array([misfit(controls + d) - misfit(controls - d) for d in 1e-6 * np.eye(controls.size)]) / 2e-6
    )
    bends = np.zeros((layers, layers + 2))
    for layer in range(layers):
        bends[layer, layer : layer + 3] = prior.curvature[layer]
    root = controls[:layers]
    barrier = np.maximum(1, 1 - np.log(root)) / (root * cost.LOG_VISCOSITY_SPREAD) ** 2
    hessian = np.eye(controls.size)
    hessian[:layers, :layers] = bends[:, 1:-1].T @ bends[:, 1:-1]
    hessian[:layers, :layers] += np.diag(4 * prior.weight * ((root / prior.spread) ** 2 + barrier))
    hessian += (jacobian.conj() @ jacobian.T).real / 0.02**2

    _, gradient, current, variance = cost.cost_and_gradient(profile, prior, controls)
    step = newton.newton_step(profile, prior, controls, gradient, current, variance)
    np.testing.assert_allclose(step, -np.linalg.solve(hessian, gradient), atol=1e-6)
    expected = 2 * np.sqrt(np.diag(np.linalg.inv(hessian))[:layers]) / root
    np.testing.assert_allclose(
        newton.relative_error(profile, prior, controls, current, variance), expected, rtol=1e-5
    )


@pytest.mark.parametrize("lat", [45.0, -45.0])
def test_constant_viscosity_gives_the_classical_spiral(lat):
    depth, f = np.arange(0, 200, 0.25), coriolis(lat)
    scale = np.sqrt(2 * 0.01 / abs(f))
    current = forward(depth, np.full(depth.size, 0.01), f, 1e-4 + 0j)
    classical = (
        1e-4 / np.sqrt(0.01 * abs(f)) * np.exp(-depth / scale - 1j * np.sign(f) * (np.pi / 4 + depth / scale))
    )
    np.testing.assert_allclose(current, classical, atol=2e-5)
    assert np.trapezoid(current, depth) == pytest.approx(1e-4 / (1j * f))


def test_varying_viscosity_agrees_with_an_independent_solver():
    depth = np.linspace(0, 30, 3001)
    current = forward(depth, kpp(depth), coriolis(43), STRESS_AT_12 / 1025)
    np.testing.assert_allclose(current[50:], spiral(depth, kpp)[50:], atol=1e-4)


@pytest.mark.parametrize("bins", [[0, 1, 2], [6, 8, 10, 30], [0.25, 0.75], [400, 416, 432]])
def test_model_grid_starts_at_the_surface_and_holds_every_bin(bins):
    nodes, at_bin = model_grid(np.array(bins, float))
    assert nodes[0] == 0
    assert (np.diff(nodes) > 0).all()
    np.testing.assert_array_equal(nodes[at_bin], bins)
