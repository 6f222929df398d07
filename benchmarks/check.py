"""What `velproj check` costs beside the run that it checks, and what it finds on real records.

`python -m benchmarks.check NAME...` runs only some of the cases.
"""

import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path

import xarray as xr
from distributed import Client

import velproj
from benchmarks import chesapeake
from benchmarks.harness import report
from velproj.demo import drag, radar
from velproj.demo.parts import merged
from velproj.engine.cluster import connect
from velproj.jobs.config import RootConfig
from velproj.settings.loading import validate

_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
_COARSE = chesapeake.GRID | {"resolution": [2.5, 2.0], "boundary_station": "8638901"}
#: The methods that have run once, unmeasured, so that loading their kernels is not put down to a run.
_WARM: set[tuple[str, str | None]] = set()


def _example(name: str) -> tuple[dict, Path]:
    return tomllib.loads((_EXAMPLES / name).read_text()), chesapeake.DATA / "radar"


def _shelf(folder: Path, method: str) -> tuple[dict, Path]:
    return merged(radar.write_archive(folder), {"projection": {"method": method}}), folder


#: Each gives a config, and the folder at which its paths start.
CASES: dict[str, Callable[[Path], tuple[dict, Path]]] = {
    "delaware": lambda folder: _example("delaware-turbulent.toml"),
    "shelf-modal": lambda folder: _shelf(folder, "modal"),
    "shelf-turbulent": lambda folder: _shelf(folder, "turbulent"),
    "chesapeake-2020": lambda folder: (
        chesapeake.january_2020(estuary=_COARSE, wind=chesapeake.THOMAS_POINT),
        folder,
    ),
    "estuary": lambda folder: (drag.write_archive(folder), folder),
    "estuary-5-days": lambda folder: (drag.write_archive(folder) | {"period": {"end": "2021-01-06"}}, folder),
    "chesapeake-1983": lambda folder: (chesapeake.november_1983(estuary=_COARSE), folder),
}


def _seconds(client: Client) -> float:
    return time.process_time() + sum(client.run(time.process_time).values())


def measure(name: str, client: Client) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        settings, folder = CASES[name](Path(scratch))
        job, url = "drag" if "estuary" in settings else "radar", f"{scratch}/results.zarr"
        config = validate(RootConfig, settings | {"output": {"url": url}}, name, str(folder))
        if (job, method := settings.get("projection", {}).get("method")) not in _WARM:
            _WARM.add((job, method))
            other = validate(RootConfig, settings | {"output": {"url": f"{url}.warm"}}, name, str(folder))
            velproj.check(other, client=client, only=job)
        start = _seconds(client)
        assert not velproj.run(config, client=client, only=job).failed
        between = _seconds(client)
        assert not velproj.check(config, client=client, only=job).failed
        ratio = (_seconds(client) - between) / (between - start)
        report(f"{name}: processor time of the run, s", between - start)
        report(f"{name}: that of the check over it", ratio, at_most=3)
        print(*xr.open_zarr(url, group=f"check/{job}")["finding"].values, sep="\n", flush=True)


if __name__ == "__main__":
    with connect(workers=1) as cluster:
        for case in sys.argv[1:] or CASES:
            measure(case, cluster)
