import os

import psutil
import pytest

from clipdenoise.batch.worker import Worker, head_start
from tests.warm_workers import spawn_afresh


@pytest.fixture(autouse=True)
def as_for_a_user(monkeypatch):
    monkeypatch.setattr(Worker, "_spawn", spawn_afresh)


def children():
    return {child.pid for child in psutil.Process().children()}


@pytest.mark.parametrize("bounded", [False, True])
def test_only_a_worker_with_the_usual_options_takes_the_early_process(bounded, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    before = children()
    with head_start():
        early = children() - before
        with Worker(bounded=bounded) as worker:
            assert worker.call(os.getenv, "OMP_NUM_THREADS") == ("1" if bounded else None)
            own = children() - before
    assert len(early) == len(own) == 1 and (early == own) != bounded


def test_an_early_process_that_nobody_takes_is_ended():
    before = children()
    with pytest.raises(SystemExit), head_start():
        assert children() - before
        raise SystemExit
    assert not children() - before
