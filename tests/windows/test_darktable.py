"""The Lua script in Windows' own build of Lua, with a stand-in for darktable."""

import ctypes
import os
import re
import shutil
from pathlib import Path

import pytest

from clipdenoise.io.ownership import stored_record
from tests.running import ROOT, make_raws

AWKWARD = "ñ Ж 夜 it's 100% %OS% !OS! ^ & (a);[1]"
#: darktable's `execute` is C's `system`, as Lua's own is. Its other functions take UTF-8.
DRIVER = """
local script, before_command, program, folder, name = ...
local function nothing() return {} end
local imported = {}
local function import(path)
  imported[#imported + 1] = path
  return { drop_cache = nothing, group_with = nothing }
end
package.loaded.darktable = {
  configuration = { running_os = "windows", cache_dir = folder },
  control = { execute = function(line) before_command() return select(3, os.execute(line)) end },
  preferences = { register = nothing, read = function() return program end },
  gui = { create_job = nothing, libs = { image = { register_action = nothing } } },
  database = { import = import }, tags = { get_tags = nothing }, print = nothing, print_log = nothing,
}
local _, failures = load(script)().run("denoise", {{ path = folder, filename = name }})
return table.concat(imported), table.concat(failures)
"""


def obey_chcp(batch, monkeypatch):
    """Wine 8's cmd ignores chcp. So decode the lines as Windows would, and pass letters in variables."""
    code_page, lines = "oem", []

    def variable(letters):
        monkeypatch.setenv(name := "U" + letters[0].encode().hex(), letters[0])
        return f"%{name}%"

    for line in batch.read_bytes().splitlines(keepends=True):
        lines.append(re.sub(r"[^\x00-\x7f]+", variable, line.decode(code_page)))
        if chosen := re.match(rb"chcp (\d+)", line):
            code_page = f"cp{int(chosen[1])}"
    batch.write_bytes("".join(lines).encode("ascii"))


@pytest.fixture
def denoise(tmp_path, monkeypatch):
    """Returns the path that was imported, and the failure's message."""
    lua = pytest.importorskip("lupa.lua54").LuaRuntime()
    script = (ROOT / "contrib/darktable/clipdenoise.lua").read_text(encoding="utf-8")
    (temporary := tmp_path / "Zoé & co").mkdir()
    monkeypatch.setenv("TEMP", str(temporary))
    (tmp_path / "программы").mkdir()
    program = shutil.copy(shutil.which("clipdenoise"), tmp_path / "программы")

    def before_command():
        if hasattr(ctypes.windll.ntdll, "wine_get_version"):
            for batch in temporary.glob("*.bat"):
                obey_chcp(batch, monkeypatch)

    yield lambda path: lua.execute(DRIVER, script, before_command, program, str(path.parent), path.name)
    assert not os.listdir(temporary)


def test_any_path_reaches_the_program(denoise, tmp_path):
    make_raws(source := tmp_path / "写真" / f"{AWKWARD}.dng", size=(400, 300))
    imported, failure = denoise(source)
    assert not failure and Path(imported) == source.with_name(f"{AWKWARD}.denoised.dng")
    assert stored_record(Path(imported))["stage"] == "denoised"


def test_a_failure_comes_back_with_its_name(denoise, tmp_path):
    imported, failure = denoise(tmp_path / f"{AWKWARD}.dng")
    assert not imported and f"{AWKWARD}.dng: there is no such file" in failure
