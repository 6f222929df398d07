import pytest
from distributed import Client

from tests.engine.toys import Toy


@pytest.fixture(scope="module")
def in_process():
    """A cluster whose worker shares this process, so that a patch reaches it."""
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, set_as_default=False, **options
    ) as client:
        yield client


@pytest.fixture
def toy(tmp_path, in_process, monkeypatch):
    monkeypatch.setattr("velproj.engine.worker._PAUSE_SECONDS", 0)
    monkeypatch.setattr("velproj.engine.dispatch._LOOK_SECONDS", 0.05)
    return Toy(tmp_path, in_process)
