import sys
from importlib.util import find_spec

import pytest
from hypothesis import settings

from benchmarks.data import MissingError
from tests.warm_workers import use_warm_workers

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("reference") and not find_spec("bm3d"):
        pytest.skip("the bm3d package is not installed")
    try:
        return (yield)
    except MissingError as missing:
        pytest.skip(str(missing))


pytest_runtest_call = pytest_runtest_setup


@pytest.fixture(scope="session", autouse=True)
def warm_workers():
    with pytest.MonkeyPatch.context() as monkeypatch:
        if sys.platform == "linux":
            use_warm_workers(monkeypatch)
        yield
