import httpx
import pytest

from tests.cloud.archives import serving
from velproj.jobs.config import load_config
from velproj.jobs.mirror import mirror_source


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Stop a test that forgot to replace a default address before its request is sent."""
    send = httpx.Client.send

    def checked(client, request, **options):
        assert request.url.host == "127.0.0.1", f"a test asked for {request.url}"
        return send(client, request, **options)

    monkeypatch.setattr(httpx.Client, "send", checked)


@pytest.fixture
def archives():
    with serving() as served:
        yield served


@pytest.fixture
def folder(tmp_path):
    """Where the mirror goes."""
    return tmp_path / "mirror"


@pytest.fixture
def copy(archives, folder):
    """Mirror one service from the local server, on the server's date."""

    def run(service, start, end=None, refresh=False, **settings):
        config = load_config({"mirror": {"url": folder, service: archives.section(service, **settings)}})
        return mirror_source(config, service, start=start, end=end, refresh=refresh, now=archives.now)

    return run
