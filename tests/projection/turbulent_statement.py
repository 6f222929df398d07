"""The turbulent column in plain NumPy, one cell at a time and in metres. The kernel is tested against it."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import solve_banded

G, RHO, KAPPA = 9.81, 1025.0, 0.4


def implicit(conductance, volume, decay, source, step):
    """Solve (1 + step decay) x - step d/dz (nu dx/dz) = source, with no flux through the ends."""
    bands = np.zeros((3, volume.size))
    bands[0, 1:] = bands[2, :-1] = -step * conductance
    bands[1] = volume * (1 + step * decay) + step * (np.append(conductance, 0) + np.append(0, conductance))
    return solve_banded((1, 1), bands, volume * source)


def march(record, guess, closure, faces, step, substeps):
    """Results at each sample but the first.

    record: current, tendency, stress (over the density), advection, baroclinic, depth and measurement_depth
        on time, and coriolis.
    guess: bed_roughness, charnock, breaking, least_viscosity, relaxation; by layer, langmuir and background.
    faces: the layers' edges as fractions of the depth, from 0 to 1.
    """
    dt, time, f = step / substeps, step * np.arange(record.current.size), record.coriolis
    measured = CubicHermiteSpline(time, record.current, record.tendency)
    padded = np.pad(record.stress, 1, "edge")
    wind = CubicHermiteSpline(time, record.stress, (padded[2:] - padded[:-2]) / (2 * step))

    layers = faces.size - 1
    top, bottom = np.eye(layers)[[0, -1]]
    w = w_before = np.full(layers, record.current[0])
    free = free_before = np.zeros(layers, complex)  # driven by wind and density, under a level surface
    at_sensor, buoyancy = [record.current[0]] * 2, guess.background
    k, epsilon, nu, diffusivity = (np.full(layers - 1, value) for value in (1e-5, 1e-8, 1e-3, 1e-4))
    turn, results = np.exp(-1j * f * dt), []

    def history(last, before):
        """The known part of a second-order backward difference, in the frame of inertial motion."""
        return (4 * turn * last - turn**2 * before) / 3

    for count in range(1, (time.size - 1) * substeps + 1):
        t, sample = count * dt, -(-count // substeps)
        depth, sensor = record.depth[sample], record.measurement_depth[sample]
        h, z = np.diff(faces) * depth, (faces[1:] + faces[:-1]) / 2 * depth
        dz, stress = np.diff(z), complex(wind(t))
        friction = abs(stress) ** 0.5
        waves = max(guess.charnock * friction**2 / G, closure.least_surface_roughness)
        drag = (KAPPA / np.log(1 + h[-1] / 2 / guess.bed_roughness)) ** 2 * np.hypot(abs(w[-1]), 0.01)

        # Above the top layer's centre, the viscosity falls in a straight line toward the surface.
        above = np.minimum([sensor, 0], z[0])
        gradient = max(nu[0] / (h[0] + waves), KAPPA * friction)
        skin, whole_skin = (z[0] - above) / (gradient * ((z[0] + above) / 2 + waves))

        advection = np.interp(t, time, record.advection) * np.minimum(abs(w / at_sensor[-1]) ** 2, 1)
        forces = stress * top / h - record.baroclinic[sample] * z
        mixing, short = (nu / dz, h, drag * bottom / h), 2 * dt / 3
        level = implicit(*mixing, history(w, w_before) + short * (forces - advection), short)
        free, free_before = implicit(*mixing, history(free, free_before) + short * forces, short), free
        response = implicit(*mixing, np.full(layers, short), short)
        push = (measured(t) - stress * skin - np.interp(sensor, z, level)) / np.interp(sensor, z, response)
        w, w_before = level + push * response, w
        restoring = dt * guess.background / guess.relaxation
        buoyancy = implicit(diffusivity / dz, h, 1 / guess.relaxation, buoyancy + restoring, dt)

        squared_shear, stratification = abs(np.diff(w) / dz) ** 2, -np.diff(buoyancy) / dz
        if count % substeps == 0:
            stepped = (measured(t) - history(at_sensor[-1], at_sensor[-2])) / short
            exact = record.tendency[sample] + 1j * f * record.current[sample]
            losses = nu * squared_shear @ dz + drag * abs(w[-1]) ** 2 + abs(stress) ** 2 * whole_skin
            results.append(
                {
                    "slope": -(push - stepped + exact) / G,
                    "free": np.interp(sensor, z, free) + stress * skin,
                    "mixing_work": RHO * diffusivity * stratification @ dz,
                    "mean": w @ h / depth,
                    "bed_stress": RHO * drag * w[-1],
                    "viscosity": nu @ dz / depth,
                    "dissipation": RHO * losses,
                    "energy": RHO / 2 * abs(w) ** 2 @ h,
                    "middle_current": np.interp(depth / 2, z, w),
                    "middle_epsilon": np.interp(0.5, faces[1:-1], epsilon),
                }
            )
        at_sensor = [at_sensor[-1], complex(measured(t))]

        stratification = np.maximum(stratification, 0)
        production, loss = nu * squared_shear, diffusivity * stratification
        langmuir = guess.langmuir[:-1] * friction**3 / depth
        k_source = production + langmuir
        k_source[0] += guess.breaking * friction**3 / dz[0]
        epsilon_source = epsilon / k * (1.44 * production + langmuir + closure.buoyancy_source * loss)
        epsilon_source[0] += 0.09 * k[0] ** 2 / 1.11 / (h[0] / 2 + waves) / dz[0]
        epsilon_source[-1] += 0.09 * k[-1] ** 2 / 1.11 / (h[-1] / 2 + guess.bed_roughness) / dz[-1]
        conductance = (nu[1:] + nu[:-1]) / 2 / h[1:-1]
        k, epsilon = (
            implicit(conductance, dz, (epsilon + loss) / k, k + dt * k_source, dt),
            implicit(conductance / 1.11, dz, 1.92 * epsilon / k, epsilon + dt * epsilon_source, dt),
        )
        k = np.maximum(k, 1e-7)
        epsilon = np.maximum(epsilon, 0.09**0.75 * k * stratification**0.5 / closure.length_limit).clip(1e-12)
        neutral, stability = 0.09 * k**2 / epsilon, stratification * (k / epsilon) ** 2
        lag = 0.85 * dt / (dt + 2.5 * k / epsilon)  # keeps long steps stable
        nu = lag * nu + (1 - lag) * (
            neutral / (1 + closure.viscosity_damping * stability) + guess.least_viscosity
        )
        diffusivity = neutral / 0.8 / (1 + closure.diffusivity_damping * stability)
        diffusivity += closure.least_diffusivity * guess.least_viscosity
    return {name: np.array([row[name] for row in results]) for name in results[0]}
