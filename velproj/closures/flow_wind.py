"""The closure of Marmorino et al. (2004), Eqs. 9 to 12."""

from velproj.closures.base import LocalConditions, ModalClosure, ViscosityTerms


class FlowWind(ModalClosure):
    """nu = 2.5e-3 H <|w|> + 0.4 u* L."""

    name = "flow_wind"

    def divides_by_coriolis(self) -> bool:
        return True

    def terms(self, local: LocalConditions) -> ViscosityTerms:
        flow = 2.5e-3 * self.settings.flow_factor * local.depth
        return ViscosityTerms(flow, power=1, wind_layer=self.settings.wind_factor)
