"""What each stage gives for the sample, by each method. `python -m tests.releases.pinning` writes the pins.

That adds new cases, and renews those whose stage version has risen. It never changes any other: results that
differ under the same version would sit beside the old ones in users' stores.
"""

import json
import sys
import tempfile

import numpy as np

from tests.releases.sample import HERE, add_later_files, config, unpack, write_atlas
from velproj.engine.cluster import connect
from velproj.jobs.config import load_config
from velproj.jobs.run import open_session
from velproj.settings.projection import CLOSURES
from velproj.stages import all_stages
from velproj.store.store import Store

FOLDER = HERE / "pins"
# Of a variable's typical size. Processors round differently, and the fits stop a step sooner or later.
TOLERANCE = 1e-3

_RICH = {"sigma": [0.0, -0.5], "velocity_error": 0.03}
#: For each case, the groups that it pins and the settings in which it differs from the sample's config.
CASES = {
    "all": ([], {}),  # every group that the sample has
    **{
        f"{method}-{closure}": (
            ["projection"],
            {"projection": {"method": method, "closure": closure, **_RICH}},
        )
        for method, closures in CLOSURES.items()
        for closure in closures
    },
    "column-stratified": (["projection"], {"projection": {"method": "column", "buoyancy_frequency": 0.01}}),
    "turbulent-stratified": (
        ["stratification", "projection"],
        {"projection": {"method": "turbulent"}, "stratification": {"url": "atlas.nc"}},
    ),
    "constant-viscosity": (["projection"], {"projection": {"eddy_viscosity": 0.01}}),
    "centred-surface": (["projection"], {"surface": {"stencil": "centred"}}),
    "white-noise": (["tides"], {"tides": {"noise": "white"}}),
    "drag-and-boundary": (["drag"], {"drag": {"estimate": ["drag", "boundary"]}}),
    "radar-ensemble": (
        ["ensemble"],
        dict.fromkeys(["gauges", "estuary", "drag", "profiles", "tides", "eof"])
        | {"ensemble": {"vary": {"projection.wind_factor": [2.0]}}},
    ),
    "joint-method": (["profiles"], {"profiles": {"method": "joint", "water_depth": 40.0}}),
    "joint-background": (["profiles"], {"profiles": {"background": "joint"}}),
}


def compute(folder, case, client):
    """The store of a case."""
    groups, sections = CASES[case]
    stages = all_stages()
    wanted = {group for pinned in groups for group in versions(pinned, stages)} or set(stages)
    if "stratification" in sections:
        write_atlas(folder / sections["stratification"]["url"])
    path = config(folder, case, **sections)
    jobs = {stages[group].job for group in groups and wanted}.intersection(load_config(path).jobs())
    with open_session(path, client=client, only=jobs) as session:
        for step in session.steps:
            if any((stages[group].job, stages[group].name) == step for group in wanted):
                assert not session.run_step(*step).failed
    return Store(folder / f"{case}.zarr")


def versions(group, present):
    """The version of a group's stage, and of every stage among those present that it builds on."""
    stage = all_stages()[group]
    upstream = [versions(other, present) for other in (*stage.reads, *stage.may_read) if other in present]
    return {name: version for own in upstream for name, version in own.items()} | {group: stage.version}


def measure(store, group):
    """Each variable's form, its count of values, their mean size, and a mean that heeds their order."""
    measured = {}
    for name, variable in sorted(store.read(group).variables.items()):
        values = variable.values.ravel()
        form = f"{variable.dtype.name} {dict(variable.sizes)} {variable.attrs.get('units', '')}".strip()
        if values.dtype.kind not in "fiu":
            measured[name] = [f"{form} {values[0]} to {values[-1]}"]
            continue
        known = np.isfinite(values)
        weights, values = np.cos(np.arange(values.size))[known], values[known].astype(float)
        means = [np.abs(values).mean(), (weights * values).mean()] if values.size else [0, 0]
        measured[name] = [form, int(known.sum()), *(float(f"{mean:.6g}") for mean in means)]
    return measured


def changed(pinned, measured):
    """The names of the variables that differ."""

    def agree(old, new):
        return old[:2] == new[:2] and all(
            abs(before - now) <= TOLERANCE * old[2] for before, now in zip(old[2:], new[2:], strict=True)
        )

    both = pinned.keys() & measured.keys()
    return sorted(
        (pinned.keys() ^ measured.keys()) | {name for name in both if not agree(pinned[name], measured[name])}
    )


def path_of(case, group):
    return FOLDER / f"{case}.{group.replace('/', '.')}.json"


def main():
    refused = []
    with tempfile.TemporaryDirectory() as scratch, connect() as client:
        add_later_files(folder := unpack("inputs", scratch))
        for case, (groups, _) in CASES.items():
            store = compute(folder, case, client)
            for group in groups or store.manifest.groups():
                path, measured = path_of(case, group), measure(store, group)
                pinned = json.loads(path.read_text()) if path.exists() else {}
                current = versions(group, store.manifest.groups())
                if pinned.get("versions") == current:
                    refused += [
                        f"/{group} ({case}): {name}" for name in changed(pinned["variables"], measured)
                    ]
                    continue
                lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(row)}" for name, row in measured.items())
                path.write_text(f'{{"versions": {json.dumps(current)}, "variables": {{\n{lines}\n}}}}\n')
                print(f"wrote {path.name}")
    if refused:
        sys.exit("These changed, so raise the version of their stage:\n" + "\n".join(refused))


if __name__ == "__main__":
    main()
