import pytest

from tests.releases.pinning import compute
from tests.releases.sample import add_later_files, unpack


@pytest.fixture(scope="session")
def whole_sample(tmp_path_factory):
    folder = unpack("inputs", tmp_path_factory.mktemp("sample"))
    add_later_files(folder)
    return folder


@pytest.fixture(scope="session")
def from_scratch(whole_sample, client):
    """Every job's results for the whole sample."""
    return compute(whole_sample, "all", client)
