"""The turbulent method's closure: k-epsilon, with the mixing that waves add."""

from velproj.closures.base import TurbulentClosure


class KEpsilon(TurbulentClosure):
    """The constants were chosen on some of the test columns and moorings; see docs/turbulent.md."""

    name = "k_epsilon"
    viscosity_damping = 0.01
    diffusivity_damping = 0.2
    length_limit = 0.9
    buoyancy_source = 0.1
    least_viscosity = (2e-5, 6e-4)
    least_diffusivity = 0.04
    charnock = (3.5e3, 1.5e5)
    least_surface_roughness = 0.14
    breaking = 7.0
    langmuir = 27.0
    langmuir_depth = 25.0
