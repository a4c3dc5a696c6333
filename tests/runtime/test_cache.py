import errno
import os
import runpy
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from clipdenoise.runtime import cache, compiled, linker
from tests.running import environment

SOURCE = """
import math

import numpy as np

from clipdenoise.runtime.compiled import kernel

@kernel
def twice(x):
    return 2 * x

@kernel
def total(values):
    result = 0.0
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            result += (y + 1) * twice(values[y, x])
    return result

@kernel
def tail(x, count):
    spare = np.empty(count)
    spare[0] = math.erfc(x) + math.exp(x)
    return spare[0]

@kernel
def ones(count):
    return np.ones(count)
"""
DAMAGE = {
    "emptied": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "holed": lambda data: data[:200] + bytes(500) + data[700:],
}
linked = pytest.mark.skipif(not linker.is_tested(), reason="the linker is not used with this Numba or system")


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """A fresh copy of a kernel, as a new process would have it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "module.py").write_text(SOURCE)
    return lambda name: runpy.run_path(str(tmp_path / "module.py"), run_name="__main__")[name]


@pytest.fixture(params=["linker", "numba"])
def either_cache(request, monkeypatch):
    if request.param == "numba":
        monkeypatch.setattr(linker, "is_tested", lambda: False)


def stored_files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.fixture
def compiles(fresh, monkeypatch):
    """Whether a fresh copy of a kernel has to be compiled."""

    def run(value=4):
        monkeypatch.setattr(compiled, "before_compiling", [told := Mock()])
        assert fresh("twice")(value) == 2 * value
        return told.called

    return run


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@linked
def test_a_damaged_cache_is_rebuilt(tmp_path, compiles, damage):
    assert [compiles(), compiles()] == [True, False]
    (stored,) = (tmp_path / "cache").glob("*/*")
    stored.write_bytes(damage(stored.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_each_signature_has_its_own_code(compiles, either_cache):
    assert [compiles(4), compiles(0.25), compiles(4), compiles(0.25)] == [True, True, False, False]


def test_each_layout_and_type_of_array_has_its_own_code(fresh, either_cache):
    values = np.random.default_rng(0).integers(100, size=(4, 6)).astype(np.float32)
    locked = values.copy()
    locked.flags.writeable = False
    for total in fresh("total"), fresh("total"):
        for each in values, values.T, values[:, ::2], locked, values.astype(np.uint8):
            assert total(each) == 2 * np.arange(1, len(each) + 1) @ each.sum(1)


@linked
def test_a_changed_neighbour_makes_the_code_stale(tmp_path, compiles):
    compiles()
    (tmp_path / "neighbour.py").write_text("CONSTANT = 1")
    cache._sources.cache_clear()
    assert [compiles(), compiles()] == [True, False]
    assert len(list((tmp_path / "cache").glob("*/*"))) == 1


def test_code_is_stored_under_the_sources_that_it_was_imported_from(tmp_path, fresh, either_cache):
    old = fresh("twice")
    (tmp_path / "module.py").write_text(SOURCE.replace("2 * x", "x + x + 1"))
    assert old(4) == 8
    cache._sources.cache_clear()
    assert fresh("twice")(4) == 9


@linked
def test_a_full_disk_is_bypassed(compiles, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(Path, "write_bytes", Mock(side_effect=OSError(errno.ENOSPC, "full")))
    assert [compiles(), compiles()] == [True, True]


@linked
def test_a_folder_in_a_files_place_is_bypassed(tmp_path, compiles):
    compiles()
    (stored,) = (tmp_path / "cache").glob("*/*")
    stored.unlink()
    stored.mkdir()
    assert compiles() and list(stored.parent.iterdir()) == [stored]


@linked
def test_the_users_cache_serves_where_the_package_cannot_be_written(tmp_path, compiles, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setattr(cache, "_users_cache", lambda: tmp_path / "home")
    (tmp_path / "__pycache__").touch()
    assert [compiles(), compiles()] == [True, False]
    assert len(list((tmp_path / "home").glob("clipdenoise/*/*"))) == 1


@linked
def test_code_that_needs_an_unknown_helper_is_compiled_anew(fresh, compiles):
    compiles()
    function, kinds = fresh("twice").function, compiled._kind((4,))
    code = cache.load(function, kinds)
    cache.save(function, kinds, code._replace(needs=(*code.needs, "numba_helper_of_a_later_release")))
    assert compiles()


@linked
def test_a_numba_whose_helpers_have_moved_still_compiles(compiles, monkeypatch):
    monkeypatch.setattr(linker, "_engine", Mock(side_effect=ImportError))
    assert [compiles(), compiles()] == [True, True]


@linked
def test_stored_code_runs_without_numba_and_then_beside_it(fresh, tmp_path):
    script = """
import math, sys
from module import ones, tail
assert math.isclose(tail(0.5, 3), math.erfc(0.5) + math.exp(0.5))
print("numba" in sys.modules)
try:
    tail(0.5, 2**50)
except MemoryError:
    assert ones(3).tolist() == [1, 1, 1]
    import numba
    print(numba.njit(lambda x: x + 1)(1))
"""
    variables = environment(NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    runs = [
        subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, env=variables, capture_output=True, text=True
        )
        for _ in range(2)
    ]
    assert [run.stdout.split() for run in runs] == [["True", "2"], ["False", "2"]], runs[1].stderr


def in_new_process(script, folder, **variables):
    variables = environment(NUMBA_CACHE_DIR=str(folder / "cache"), **variables)
    command = [sys.executable, "-c", script]
    run = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, timeout=120)
    return run.stdout.split() or run.stderr


@pytest.mark.parametrize("version", [b'"version": "0.99.0"', b'"version": "0.61.0rc1"', b""])
def test_an_untested_numba_is_not_linked_against(version, monkeypatch):
    monkeypatch.setattr(linker, "_numba_version", lambda: version)
    assert not linker.is_tested.__wrapped__()


def test_an_untested_processor_is_not_linked_for(monkeypatch):
    monkeypatch.setattr("platform.machine", lambda: "riscv64")
    assert not linker.is_tested.__wrapped__()


@pytest.mark.slow
def test_numbas_own_cache_serves_a_later_run_and_outlives_damage(fresh, tmp_path):
    script = """
from clipdenoise.runtime import linker
linker.is_tested, linker.link = lambda: False, None
import numpy as np
from module import total
print(total(np.ones((2, 2))), sum(total._variants.popitem()[1].stats.cache_hits.values()))
"""
    assert [in_new_process(script, tmp_path) for _ in range(2)] == [["12.0", "0"], ["12.0", "1"]]
    for path in stored_files(tmp_path / "cache"):
        path.write_bytes(path.read_bytes()[:40])
    assert [in_new_process(script, tmp_path)[1] for _ in range(3)] == ["0", "0", "1"]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no permission bits")
@pytest.mark.parametrize("depth", ["*", "*/*"], ids=["folder", "entry"])
@pytest.mark.parametrize("fault", ["group", "others", "owner"])
def test_what_another_user_can_write_is_not_loaded(
    tmp_path, compiles, either_cache, monkeypatch, depth, fault
):
    monkeypatch.setattr(cache, "_users_cache", lambda: tmp_path / "home")
    assert [compiles(), compiles()] == [True, False]
    (path,) = (tmp_path / "cache").glob(depth)
    if fault != "owner":
        path.chmod(path.stat().st_mode | (0o020 if fault == "group" else 0o002))
    elif os.geteuid() == 0:
        os.chown(path, 4242, -1)
    else:
        pytest.skip("only root can give a file away")
    assert compiles()


@pytest.mark.skipif(sys.platform == "win32", reason="it has no umask")
def test_a_generous_umask_does_not_spoil_the_cache(compiles, either_cache):
    before = os.umask(0)
    try:
        assert [compiles(), compiles()] == [True, False]
    finally:
        os.umask(before)


@pytest.mark.skipif(sys.platform == "win32", reason="it has neither such signals nor fork")
@pytest.mark.parametrize("moment", ["numba.core.types", "numba.np.arrayobj"])
def test_neither_ctrl_c_nor_a_fork_during_the_first_compile_breaks_later_calls(fresh, tmp_path, moment):
    script = f"""
import os, signal, sys, threading, time
from module import twice
class Interrupter:
    def find_spec(self, name, *_):
        if name == "{moment}":
            sys.meta_path.remove(self)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.2)
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts without it.
sys.meta_path.insert(0, Interrupter())
try:
    twice(1)
except KeyboardInterrupt:
    if (child := os.fork()) == 0:
        signal.alarm(60)
        os._exit(int(twice(1.5)))
    print(twice(2), os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""
    assert in_new_process(script, tmp_path) == ["4", "3"]


def test_numba_disable_jit_is_named(fresh, tmp_path):
    said = in_new_process("from module import twice; twice(1)", tmp_path, NUMBA_DISABLE_JIT="1")
    assert "UsageError: NUMBA_DISABLE_JIT is set" in said.splitlines()[-1]
