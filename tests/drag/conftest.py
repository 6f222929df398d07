import pytest

from velproj.analysis.drag import build_estuary
from velproj.demo import drag as demo


@pytest.fixture(scope="session")
def grid():
    """The demo's synthetic estuary."""
    return build_estuary(demo.depth, **demo.ESTUARY)


@pytest.fixture(scope="session")
def calm_twin():
    return demo.twin(8, windy=False)


@pytest.fixture(scope="session")
def windy_twin():
    return demo.twin(8)
