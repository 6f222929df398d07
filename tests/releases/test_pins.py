"""A stage's results change only with its version, or stores would come to hold two methods side by side."""

import json

import pytest

from tests.releases import pinning
from velproj.stages import all_stages


@pytest.mark.parametrize("case", pinning.CASES)
def test_results_are_those_of_the_stages_version(case, whole_sample, from_scratch, client):
    store = from_scratch if case == "all" else pinning.compute(whole_sample, case, client)
    for group in pinning.CASES[case][0] or store.manifest.groups():
        path = pinning.path_of(case, group)
        pinned = json.loads(path.read_text()) if path.exists() else {}
        versions = pinning.versions(group, store.manifest.groups())
        assert pinned.get("versions") == versions, "Run: python -m tests.releases.pinning"
        changed = pinning.changed(pinned["variables"], pinning.measure(store, group))
        assert not changed, f"Raise the version of the stage that writes /{group}: {changed} changed."


def test_every_stage_is_pinned(from_scratch):
    pinned = {group for groups, _ in pinning.CASES.values() for group in groups}
    assert pinned | set(from_scratch.manifest.groups()) == set(all_stages())


def test_a_change_of_two_per_cent_in_a_closure_is_seen(whole_sample, client, monkeypatch):
    groups, sections = pinning.CASES["column-parabolic"]
    altered = {"projection": sections["projection"] | {"wind_factor": 1.02}}
    monkeypatch.setitem(pinning.CASES, "altered", (groups, altered))
    measured = pinning.measure(pinning.compute(whole_sample, "altered", client), "projection")
    pinned = json.loads(pinning.path_of("column-parabolic", "projection").read_text())
    assert "eddy_viscosity" in pinning.changed(pinned["variables"], measured)
