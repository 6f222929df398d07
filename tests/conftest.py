import logging
import os
import runpy
from pathlib import Path

import pytest
from hypothesis import settings

from tests.optional import lacking
from velproj.core import transport

# Set before any library reads them: nothing in the tests may leave this host.
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing-secret",
    AWS_DEFAULT_REGION="us-east-1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    DO_NOT_TRACK="1",
    MPLBACKEND="Agg",
    # The cores are full already, and a BLAS thread that has no work spins.
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
)

STARTUP = Path(__file__).resolve().parent / "startup"
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(STARTUP), os.environ.get("PYTHONPATH")]))
runpy.run_path(str(STARTUP / "sitecustomize.py"))

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # The longest groups go first, so that the two processes of `make test` end together. The demo of
    # `results` compiles most kernels, in the time that the stack of `test_deployments` takes to start.
    longest = ["test_deployments", "results", "pipeline", "drag", "engine", "releases", "cloud"]
    items.sort(key=lambda item: [*longest, _group(item)].index(_group(item)))
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_group(item)))


def _group(item):
    """Tests that share fixtures run in one process: a folder's, or those of the stack."""
    return item.path.stem if item.path.stem == "test_deployments" else item.path.parent.name


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    """Passing faults are tried again as often as ever, but at once."""
    monkeypatch.setattr(transport, "WAITS", (0,) * len(transport.WAITS))


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which is not part of the repository."""
    if not DATA.is_dir():
        lacking(f"real data not found at {DATA}")
    return DATA


@pytest.fixture(scope="session")
def client():
    """A real Dask cluster of two worker processes, shared by all the tests."""
    from velproj.engine.cluster import connect

    levels = {handler: handler.level for handler in logging.root.handlers}
    with connect(workers=2) as connected:
        # Dask quietens the handlers of its logger, and those of `caplog` may be among them.
        for handler, level in levels.items():
            handler.setLevel(level)
        yield connected


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    """The fsspec storage options of a real S3 server on loopback."""
    from tests.servers import s3_server

    with s3_server(tmp_path_factory.mktemp("s3")) as endpoint:
        yield {"endpoint_url": endpoint}


@pytest.fixture
def no_compute():
    """A context in which computing any Dask array fails the test."""
    import dask

    def refuse(*args, **kwargs):
        raise AssertionError("lazy code computed a Dask array")

    return lambda: dask.config.set(scheduler=refuse)
