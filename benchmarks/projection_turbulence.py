"""The column method with a one-equation turbulence closure, as the rival of its parabolic viscosity.

    dk/dt = nu |w'|^2 - nu N^2 - 0.3 k u / l + d/dz (nu dk/dz),    u^2 = 0.3 k,    nu = u l

Breaking waves feed k at the surface with `breaking` u*^3. The length l is a parabola, held below u/N.
"""

import numba
import numpy as np

NODES, SUBSTEPS, SURFACE_ROUGHNESS = 20, 4, 3.0


@numba.njit
def tridiagonal(diagonal, link, source):
    """Solve diagonal x + (diffusion through the links between the unknowns) = source."""
    pivot, x = diagonal.copy(), source.copy()
    for k in range(link.size):
        pivot[k] += link[k]
        pivot[k + 1] += link[k] - link[k] ** 2 / pivot[k]
        x[k + 1] += x[k] * link[k] / pivot[k]
    x[-1] /= pivot[-1]
    for k in range(link.size - 1, -1, -1):
        x[k] = (x[k] + link[k] * x[k + 1]) / pivot[k]
    return x


@numba.njit
def project_with_turbulence(current, stress, depth, f, levels, step, breaking, frequency, roughness):
    """Profiles (time, level) from the complex current at the first level (a fraction of the depth) and T."""
    even = np.linspace(0, 1, NODES + 1)
    edges = 0.4 * even + 0.6 * even**2 * (3 - 2 * even)
    nodes, middle, link = edges[:-1], (edges[1:-1] + edges[:-2]) / 2, np.diff(edges)[:-1]
    volume = np.diff(np.concatenate((np.zeros(1), middle, np.ones(1))))
    energy, viscosity = np.full(NODES - 1, 1e-5), np.full(NODES - 1, 1e-3)
    departure = last = before = np.zeros(NODES, np.complex128)
    profiles = np.empty((current.size, levels.size), np.complex128)
    for time in range(current.size):
        h, inertia = depth[time], 1 / step if time else 0.0
        drag = (0.4 / np.log(1 + (1 - nodes[-1]) * h / roughness)) ** 2
        for _ in range(2):
            bed = drag * abs(current[time] + departure[-1]) + 1e-7
            diagonal, source = (
                volume * h * (1.5 * inertia + 1j * f),
                volume * h * inertia * (2 * last - before / 2),
            )
            diagonal[-1] += bed
            source[0] += stress[time]
            source[-1] -= bed * current[time]
            forced = tridiagonal(diagonal, viscosity / (link * h), source)
            pushed = tridiagonal(diagonal, viscosity / (link * h), volume + 0j)
            departure = forced - pushed * (
                np.interp(levels[0], nodes, forced) / np.interp(levels[0], nodes, pushed)
            )
        before, last = last if time else departure, departure
        profiles[time] = current[time] + np.interp(levels, nodes, departure)

        parabola = 0.4 * (middle * h + SURFACE_ROUGHNESS) * (1 - middle) * h / (h + SURFACE_ROUGHNESS)
        shear_squared = np.abs(np.diff(departure) / (link * h)) ** 2
        for _ in range(SUBSTEPS):
            speed = np.sqrt(0.3 * energy)
            length = parabola / (1 + parabola * frequency / speed)
            viscosity = 1e-5 + speed * length
            loss = SUBSTEPS / step + 0.3 * speed / length + viscosity * frequency**2 / energy
            gain = link * h * (energy * SUBSTEPS / step + viscosity * shear_squared)
            gain[0] += breaking * abs(stress[time]) ** 1.5
            between = (viscosity[1:] + viscosity[:-1]) / (2 * volume[1:-1] * h)
            energy = np.maximum(tridiagonal(link * h * loss, between, gain), 1e-7)
    return profiles
