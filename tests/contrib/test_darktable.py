"""The Lua script, in darktable itself on a virtual screen."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from clipdenoise.io.ownership import stored_record
from tests.running import ROOT, environment, make_raws, wait_for

pytestmark = pytest.mark.skipif(
    not (shutil.which("darktable") and shutil.which("xvfb-run")), reason="needs darktable and xvfb"
)

AWKWARD = """-it's "a" $(touch ran) `touch ran`; %s & é"""
#: Does what a user would, and reports the library as lines of fields.
DRIVER = """
local dt = require "darktable"
local function drive()
  local script, images = require "clipdenoise", {}
  for path in io.lines("inputs") do images[#images + 1] = dt.database.import(path) end
  images[2].rating, images[2].green = 4, true
  dt.tags.attach(dt.tags.create("places|coast"), images[2])
  local lines = {}
  for _, command in ipairs {"denoise", "declip"} do
    local done, failures = script.run(command, command == "denoise" and {images[1], images[2]} or {images[2]})
    lines[#lines + 1] = done .. "\\t" .. table.concat(failures, "\\t"):gsub("\\n", " ")
  end
  lines[#lines + 1] = script.run("merge", {images[2], images[3]})
  for _, image in ipairs(dt.database) do
    local fields = {image.filename, image.group_leader.filename, image.rating, tostring(image.green)}
    for _, tag in ipairs(dt.tags.get_tags(image)) do
      if not tag.name:find("^darktable|") then fields[#fields + 1] = tag.name end
    end
    lines[#lines + 1] = table.concat(fields, "\\t")
  end
  return table.concat(lines, "\\n")
end
dt.control.dispatch(function()
  local _, report = pcall(drive)
  io.open("partial", "w"):write(tostring(report)):close()
  os.rename("partial", "report")
end)
"""


@pytest.mark.slow
def test_results_are_imported_into_their_sources_group(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    photos, config = tmp_path / "my photos", tmp_path / "config"
    make_raws(photos / "cut.dng", photos / f"{AWKWARD}.dng", photos / "next.dng", size=(400, 300))
    (photos / "cut.dng").write_bytes((photos / "cut.dng").read_bytes()[:50_000])
    Path("inputs").write_text(f"{photos}/cut.dng\n{photos}/{AWKWARD}.dng\n{photos}/next.dng\n")
    (config / "lua").mkdir(parents=True)
    shutil.copy(ROOT / "contrib/darktable/clipdenoise.lua", config / "lua")
    (config / "luarc").write_text(DRIVER)
    (config / "darktablerc").write_text("lua/_scripts_install/dont_show=TRUE\n")
    command = [
        "xvfb-run",
        "-a",
        "darktable",
        "--configdir",
        config,
        "--cachedir",
        tmp_path,
        "--disable-opencl",
    ]
    variables = environment(HOME=str(tmp_path), OMP_NUM_THREADS="1", NO_AT_BRIDGE="1")
    with subprocess.Popen(command, env=variables, start_new_session=True) as darktable:
        try:
            wait_for(lambda: Path("report").exists() or darktable.poll() is not None)
        finally:
            os.killpg(darktable.pid, signal.SIGTERM)

    denoising, declipping, merging, *library = (
        line.split("\t") for line in Path("report").read_text().splitlines()
    )
    assert denoising[0] == "1" and "cut short" in denoising[1] and declipping == ["1", ""]
    assert sorted(library) == sorted(
        [
            *([name, name, "1", "false"] for name in ("cut.dng", "next.dng")),
            *(
                [f"{AWKWARD}{stage}.dng", f"{AWKWARD}.dng", "4", "true", "places|coast"]
                for stage in ("", ".denoised", ".declipped", ".merged")
            ),
        ]
    )
    assert stored_record(photos / f"{AWKWARD}.declipped.dng")["stage"] == "declipped"
    frames = stored_record(photos / f"{AWKWARD}.merged.dng")["settings"]["frames"]
    assert merging == ["1"] and [each["name"] for each in frames] == [f"{AWKWARD}.dng", "next.dng"]
    assert not Path("ran").exists()
