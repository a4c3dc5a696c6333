import os

import psutil
import pytest

from clipdenoise.runtime import machine

MEMORY = psutil.virtual_memory().total
V1 = "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n"
V1_PERIOD = {"cpu,cpuacct/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "cores", "memory"),
    [
        ("0::/\n", {"cpu.max": "150000 100000", "memory.max": "1000"}, 2, 1000),
        ("0::/\n", {"cpu.max": "max 100000", "memory.max": "max"}, 64, MEMORY),
        ("0::/a/b\n", {"a/cpu.max": "50000 100000", "a/memory.max": "9", "a/b/memory.max": "70"}, 1, 9),
        (V1, V1_PERIOD | {"cpu,cpuacct/cpu.cfs_quota_us": "300000"}, 3, MEMORY),
        (V1, V1_PERIOD | {"cpu,cpuacct/cpu.cfs_quota_us": "-1", "memory/memory.limit_in_bytes": "5"}, 64, 5),
        ("nonsense", {}, 64, MEMORY),
    ],
)
def test_a_containers_limits(tmp_path, monkeypatch, groups, files, cores, memory):
    for name, content in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(machine, "GROUPS", tmp_path)
    monkeypatch.setattr(machine, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.thread_count(None), machine.memory_bytes()) == (cores, memory)
    assert machine.thread_count(80) == 80


def test_the_memory_is_known_without_sysconf(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "OWN_GROUPS", tmp_path / "absent")
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert machine.memory_bytes() == MEMORY
