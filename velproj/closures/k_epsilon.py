"""The turbulent method's closure: k-epsilon, with the mixing that waves add."""

from velproj.closures.base import TurbulentClosure


class KEpsilon(TurbulentClosure):
    """The constants were chosen on some of the test columns and moorings; see docs/turbulent.md."""

    name = "k_epsilon"
    viscosity_damping = 0.01
    diffusivity_damping = 0.17
    length_limit = 0.8
    buoyancy_source = 0.1
    least_viscosity = (4e-5, 6e-4)
    least_diffusivity = 0.04
    charnock = (4e3, 9e4)
    least_surface_roughness = 0.07
    breaking = 12.0
    langmuir = 16.0
    langmuir_depth = 25.0
