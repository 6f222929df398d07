import numpy as np
import pytest

from velproj.kernels.tides import astronomy, gram, selection
from velproj.kernels.tides.sums import SEGMENT, HarmonicModel, segment_sums

START = 1.6e9
TIMES = {
    "hourly": np.arange(720) * 3600.0,
    "nine days": np.arange(216) * 3600.0,
    "irregular": np.sort(np.random.default_rng(0).uniform(0, SEGMENT, 500)).round(),
    "two bursts": np.append(np.arange(150), np.arange(4000, 4150)) * 600.0,
}


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("everything", [False, True])
def test_the_quadrature_gives_the_plain_sums(times, everything):
    names = astronomy.known_names()[::-1] if everything else selection.by_priority(selection.standard_names())
    model = HarmonicModel(tuple(names), 2, (START, SEGMENT) if everything else None)
    seconds = START + TIMES[times]
    basis = model.basis(seconds, 5.0)  # where the nodal satellites are largest
    missing = np.random.default_rng(1).random((5, len(seconds))) < [[0], [0.3], [0.9], [0], [0]]
    missing[3, 20:170], missing[4] = True, seconds % astronomy.DAY < 30_000
    expected = np.array([gram.packed(basis[:, ~gaps]) for gaps in missing])
    for cells, tolerance in ((1, 1e-12), (1000, 1e-6)):
        found = np.empty_like(expected)
        gram.builder(model.names, seconds, basis, cells)(missing, found)
        assert (np.abs(found - expected) <= tolerance * np.abs(expected[0]).max()).all()
        assert found[:, 0].tolist() == (~missing).sum(axis=1).tolist()


def test_a_cell_has_the_same_sums_alone_as_among_many():
    rng = np.random.default_rng(2)
    model, seconds = HarmonicModel(selection.PRINCIPAL, 2), START + TIMES["hourly"]
    values = np.where(rng.random((300, 2, 720)) < 0.1, np.nan, rng.normal(size=(300, 2, 720)))
    values[7] = np.nan
    lat, before = rng.uniform(35.6, 36.7, 300), values.copy()
    together = segment_sums(model, seconds, values, lat)
    np.testing.assert_array_equal(values, before)
    for cell in (0, 7, 150, 299):
        alone = segment_sums(model, seconds, values[[cell]], lat[[cell]])
        np.testing.assert_allclose(together[cell], alone[0], rtol=1e-4, atol=0.02)
