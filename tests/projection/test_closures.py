import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from velproj import closures
from velproj.analysis.projection import derived, project
from velproj.closures.base import ModalClosure, ViscosityTerms
from velproj.core.variables import Variable
from velproj.core.variables.projection import VARIABLES

ROOT = Path(__file__).resolve().parents[2]
TIME = np.arange("2021-01-01", "2021-01-03", dtype="datetime64[h]").astype("datetime64[ns]")
STEADY = xr.Dataset(
    {name: ("time", np.full(48, value)) for name, value in {"u": 0.3, "v": 0.0, "stress_x": 0.1}.items()},
    {"time": TIME},
).assign(stress_y=0.0, depth=12.0, lat=37.0)

CHECKS = """
sigma = np.linspace(0, -1, 201)
found = velproj.project(ds, closure="shallow", sigma=sigma).isel(time=24)
speed = np.trapezoid(np.hypot(found.u_profile, found.v_profile), -sigma)
expected = 2.5e-3 * 12 * speed + 0.4 / 6 * np.sqrt(0.1 / 1025) * 12
np.testing.assert_allclose(modal.eddy_viscosity[24], expected, rtol=1e-3)
assert column.eddy_viscosity[24] > 1.1 * velproj.project(ds, method="column").eddy_viscosity[24]
try:
    velproj.project(ds, closure="square_root")
except velproj.ConfigError as error:
    print(error)
print(velproj.settings.projection.ProjectionSettings.model_fields["closure"].description)
"""


def test_the_closures_of_the_manual_work_from_their_files_alone(tmp_path):
    page = (ROOT / "docs" / "adding-a-closure.md").read_text(encoding="utf-8")
    *files, trial = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    for text in files:
        (tmp_path / re.match(r"# velproj/closures/(\S+)", text)[1]).write_text(text)
    start = f"import velproj.closures; velproj.closures.__path__.append({str(tmp_path)!r})\n"
    printed = subprocess.check_output([sys.executable, "-c", start + trial + CHECKS], text=True, cwd=ROOT)
    assert "Choose from: flow_wind, flow_energy, shallow" in printed
    assert "`parabolic` (the default) or `square_root` for the column method" in printed


def test_a_viscosity_from_the_wind_alone_carries_the_error_of_the_wind(monkeypatch):
    class FromWind(ModalClosure):
        def terms(self, local):
            return ViscosityTerms(given=local.friction_velocity, stress_exponent=0.5)

    monkeypatch.setitem(closures.registry(), "flow_energy", FromWind)
    found = project(STEADY, closure="flow_energy", wind_error=0.1, method_error=False).isel(time=24)
    assert found.eddy_viscosity == pytest.approx(np.sqrt(0.1 / 1025))
    speed = np.sqrt(0.1 / (1.22 * 1.3e-3))  # u* is proportional to the wind speed
    assert found.eddy_viscosity_error / found.eddy_viscosity == pytest.approx(0.1 / speed, rel=0.02)


@pytest.mark.parametrize("frequency", [0.0, 0.01])
def test_the_parabolic_closure_is_the_one_of_the_manual(frequency):
    found = project(STEADY, method="column", buoyancy_frequency=frequency).isel(time=24)
    fraction = (np.arange(2000) + 0.5) / 2000
    length = 0.4 * (12 * fraction + 0.5) * (1 - fraction)
    bed = float(np.hypot(found.bed_stress_x, found.bed_stress_y))
    velocity = np.sqrt((bed * fraction + 3**2 * 0.1 * (1 - fraction)) / 1025)
    mixed = velocity * length
    for _ in range(100):
        mixed = velocity * length / (1 + 5 * length * mixed * frequency**2 / velocity**3)
    assert found.eddy_viscosity == pytest.approx(mixed.mean() + 1e-4, rel=0.005)


def test_an_output_takes_only_its_formula_and_its_entry(monkeypatch):
    monkeypatch.setattr(derived, "DERIVATIONS", list(derived.DERIVATIONS))
    monkeypatch.setitem(VARIABLES, "transport_x", Variable("m2 s-1", "eastward transport"))
    derived.derived("transport_x")(lambda samples: [samples.result("mean_u") * samples.given("depth")])
    found = project(STEADY.chunk(time=24)).compute(scheduler="synchronous")
    np.testing.assert_array_equal(found.transport_x, 12 * found.mean_u)
    assert found.transport_x.units == "m2 s-1"
