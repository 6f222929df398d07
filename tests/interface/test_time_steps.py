import numpy as np
import pytest

from velproj.core.time_axis import dividing_step, shortest_common_step, usual_step


@pytest.mark.parametrize("unit", [None, "s", "ns"])
def test_each_rule_on_a_record_with_most_times_absent(unit):
    times = 600 * np.array([0, 2, 8, 14, 20, 23])
    times = times.astype("datetime64[s]").astype(f"datetime64[{unit}]") if unit else times
    assert (usual_step(times), shortest_common_step(times), dividing_step(times)) == (3600, 1200, 600)
    assert usual_step(times[:1]) == usual_step(times[:0]) == dividing_step(times[:1]) == 0


def test_near_repeats_can_be_left_out():
    assert usual_step(np.array([0, 1, 2, 3602]), longer_than=50) == 3600
