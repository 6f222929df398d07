"""The CF test on every variable of the demo's store, where the tests take one of each kind."""

import tempfile
from pathlib import Path

from benchmarks.harness import report
from tests.conventions import as_stored, cf_errors
from velproj.demo.runner import run_demo
from velproj.store.store import Store

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        url = run_demo(Path(folder, "demo")).summary.url
        for group in Store(url).manifest.groups():
            ds = as_stored(url, group)
            errors = cf_errors(ds, Path(folder, "group.nc"))
            report(f"/{group}, {len(ds.variables)} variables: errors", len(errors), at_most=0)
            print(*errors, sep="\n", end="\n" if errors else "")
