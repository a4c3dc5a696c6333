import errno
import runpy
from pathlib import Path
from unittest.mock import Mock

import numba
import pytest

SOURCE = """
from clipdenoise.runtime.compiled import kernel

@kernel
def twice(x):
    return 2 * x
"""
DAMAGE = {
    "emptied": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "holed": lambda data: data[:200] + bytes(500) + data[700:],
}


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Whether a fresh copy of a kernel has to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "module.py").write_text(SOURCE)

    def run(value=4):
        twice = runpy.run_path(str(tmp_path / "module.py"), run_name="__main__")["twice"]
        assert twice(value) == 2 * value
        return bool(twice.stats.cache_misses)

    return run


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_cache_is_rebuilt(tmp_path, compiles, damage):
    assert [compiles(), compiles()] == [True, False]
    (stored,) = (tmp_path / "cache").glob("*/*")
    stored.write_bytes(damage(stored.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_each_signature_has_its_own_code(compiles):
    assert [compiles(4), compiles(0.25), compiles(4), compiles(0.25)] == [True, True, False, False]


def test_a_full_disk_is_bypassed(tmp_path, compiles, monkeypatch):
    monkeypatch.setattr(Path, "write_bytes", Mock(side_effect=OSError(errno.ENOSPC, "full")))
    assert [compiles(), compiles()] == [True, True]


def test_a_folder_in_a_files_place_is_bypassed(tmp_path, compiles):
    compiles()
    (stored,) = (tmp_path / "cache").glob("*/*")
    stored.unlink()
    stored.mkdir()
    assert compiles() and list(stored.parent.iterdir()) == [stored]
