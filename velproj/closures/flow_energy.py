"""The closure of Shen & Evans (2001), Eq. 10."""

import numpy as np

from velproj.closures.base import LocalConditions, ModalClosure, ViscosityTerms
from velproj.core.constants import M2_FREQUENCY


class FlowEnergy(ModalClosure):
    """nu = 2e-5 <|w|^2> / omega, where omega is the inertial frequency or that of M2.

    The papers' words point to the square of the depth mean, which is 5/6 of this in a parabolic profile.
    """

    name = "flow_energy"
    factors = ("flow",)

    def divides_by_coriolis(self) -> bool:
        return self.settings.frequency == "inertial"

    def terms(self, local: LocalConditions) -> ViscosityTerms:
        frequency = np.abs(local.coriolis) if self.divides_by_coriolis() else M2_FREQUENCY
        return ViscosityTerms(2e-5 * self.settings.flow_factor / frequency, power=2)
