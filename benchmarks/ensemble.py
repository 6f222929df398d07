"""What an ensemble costs, and the Chesapeake's drag with its total error.

`python -m benchmarks.ensemble cost` or `chesapeake` runs one part.
"""

import sys
import tempfile
import time
from pathlib import Path

import xarray as xr
from distributed import Client
from threadpoolctl import threadpool_limits

from benchmarks import chesapeake
from benchmarks.harness import report
from velproj.analysis.ensemble import error_budgets
from velproj.demo import drag
from velproj.demo.radar import write_shelf
from velproj.demo.shelf import Shelf
from velproj.jobs.config import RootConfig
from velproj.jobs.run import open_session, run
from velproj.settings.ensemble import EnsembleSettings
from velproj.settings.loading import validate


def step_seconds(settings: dict, folder: Path, store: str, client: Client) -> dict[str, float]:
    """The processor time of each stage of a run, and of its checks. The worker shares this process."""
    config = validate(RootConfig, settings | {"output": {"url": f"{store}.zarr"}}, store, str(folder))
    began = time.process_time()
    with open_session(config, client=client) as session:
        seconds = {"checks": time.process_time() - began}
        for job, stage in session.steps:
            began = time.process_time()
            assert not session.run_step(job, stage).failed
            seconds[stage] = time.process_time() - began
    return seconds


def cost(name: str, settings: dict, vary: dict, folder: Path, client: Client) -> None:
    """An ensemble beside its members run alone. Their own stages are all but the shared ingest."""
    step_seconds(settings, folder, name, client)  # which also loads the kernels
    together = step_seconds(settings | {"ensemble": {"vary": vary}}, folder, name, client)["ensemble"]
    alone = [
        step_seconds(variant.applied_to(settings), folder, f"{name}-{number}", client)
        for number, variant in enumerate(EnsembleSettings(vary=vary).variants())
    ]
    whole = sum(sum(seconds.values()) for seconds in alone)
    own = whole - sum(seconds["ingest"] for seconds in alone)
    again = step_seconds(settings | {"ensemble": {"vary": vary}}, folder, name, client)["ensemble"]
    report(f"{name}: {len(alone)} members and their spread, over their own stages", together / own, at_most=1)
    report(f"{name}: the same, over {len(alone)} separate runs", together / whole, at_most=1)
    report(f"{name}: a run with nothing new, over the first", again / together, at_most=0.25)


def costs(folder: Path, client: Client) -> None:
    shelf = write_shelf(folder, Shelf(rows=16, columns=16), 20) | {"projection": {"method": "turbulent"}}
    cost("radar", shelf, {"projection.roughness": [0.001, 0.003, 0.03]}, folder, client)
    cost("drag", drag.write_archive(folder), {"estuary.min_depth": [1.0, 3.0, 4.0]}, folder, client)


def chesapeake_drag(folder: Path, client: Client) -> None:
    store = folder / "chesapeake.zarr"
    settings = chesapeake.november_1983(ensemble=chesapeake.ENSEMBLE, output={"url": str(store)})
    print(*run(settings, client=client).steps[-1].warnings, sep="\n")
    ds = xr.open_zarr(store, group="ensemble")
    (budget,) = error_budgets(ds)
    print(f"Chesapeake Bay, 2 to 19 November 1983: {budget.headline.label}: {budget}")
    for name, value in budget.by_member.items():
        report(f"  {name}, 1e-3", 1e3 * value)
    report("members used", int(ds["member_used"].sum()), at_least=1 + len(chesapeake.PAPER_GAUGES))


def main(parts: list[str]) -> None:
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as scratch,
        threadpool_limits(1),
        Client(processes=False, n_workers=1, threads_per_worker=1, **options) as client,
    ):
        if "cost" in parts:
            costs(Path(scratch), client)
        if "chesapeake" in parts and chesapeake.DATA.is_dir():
            chesapeake_drag(Path(scratch), client)


if __name__ == "__main__":
    main(sys.argv[1:] or ["cost", "chesapeake"])
