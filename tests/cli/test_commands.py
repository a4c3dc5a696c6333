import json
import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile

from clipdenoise.io.ownership import stored_record
from tests.running import FAULTY, NOISE, environment, finish, listing, make_raws, posix_only, run, start


def test_declip_reaches_past_the_clip_level_and_reports_it():
    assert run("simulate", "-o", "a.dng", *NOISE, "--size", "300x200").status == 0
    result = run("declip", "a.dng", "--json", "--channels", "all")
    (line,) = result.lines
    assert result.status == 0
    assert (line["source"], line["output"], line["status"]) == ("a.dng", "a.declipped.tif", "done")
    assert (line["stage"], line["error"]) == ("declipped", None)
    planes = tifffile.imread(line["output"])
    assert planes.shape == (4, 100, 150)
    assert planes.max() > 1.02


def test_options_reach_the_result():
    tifffile.imwrite("a.tif", np.random.default_rng(0).normal(2000, 50, (64, 64)).astype(np.uint16))
    options = "--cfa BGGR --black-level 100 --white-level 4000 --response 2.2 --preset fast --strength 0.5"
    (line,) = run(
        "denoise", "a.tif", *FAULTY, *options.split(), "--declip", "--channels", "B", "--json"
    ).lines
    profile = line["profile"]
    assert (profile["a"], profile["b"], profile["white_level"], profile["response"]) == (
        0.004,
        0.0004,
        4000,
        2.2,
    )
    assert profile["planes"]["B"]["black_level"] == 100
    settings = stored_record(Path("a.declipped.tif"))["settings"]
    assert (settings["preset"], settings["strength"]) == ("fast", 0.5)
    assert tifffile.imread("a.declipped.tif").shape == (32, 32)


def test_estimate_survives_bad_files_and_keeps_the_order():
    make_raws("in/a.dng", "in/c.dng", size=(400, 300))
    Path("in/b.dng").write_text("no raw")
    result = run("estimate", "in", "missing.dng", "--json")
    assert result.status == 1
    assert [Path(line["source"]).name for line in result.lines] == ["a.dng", "b.dng", "c.dng", "missing.dng"]
    assert [line.get("status") for line in result.lines] == [None, "failed", None, "failed"]
    assert "2 done, 2 failed" in result.err


def test_the_table_shows_the_saved_profile():
    make_raws("a.dng", size=(400, 300))
    table = run("estimate", "a.dng", "-o", "p.json").out
    planes = json.loads(Path("p.json").read_text())["planes"]
    assert table.splitlines()[1].split() == list(planes)
    (a_row,) = re.findall(r"^  a  +(.*)", table, re.MULTILINE)
    assert list(map(float, a_row.split())) == pytest.approx([plane["a"] for plane in planes.values()], 1e-3)
    assert re.search(r"black \(DN\)( +2048){4}\n", table)


def test_a_stack_names_its_bad_frame():
    make_raws("in/a.dng", "in/c.dng")
    Path("in/b.dng").write_text("no raw")
    run("estimate", "in", "--stack", "-o", "p.json").assert_refused(1, "b.dng")
    assert not Path("p.json").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        "denoise a.dng -o theirs.tif",
        "declip a.dng --preview theirs.png",
        "declip a.dng --mask theirs.png",
        "estimate a.dng --plot theirs.png",
        "estimate a.dng -o theirs.png",
        "simulate a.dng -o theirs.tif --noise 1,1",
    ],
)
def test_another_program_s_file_is_refused_before_the_input_is_opened(arguments):
    for name in ("a.dng", "theirs.tif", "theirs.png"):
        Path(name).write_text("precious")
    run(*arguments.split()).assert_refused(1, "--overwrite")
    assert [Path(name).read_text() for name in listing()] == ["precious"] * 3


@posix_only
@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_an_input_is_never_replaced(link):
    make_raws("a.dng")
    before = Path("a.dng").read_bytes()
    if link:
        link("a.dng", "link.dng")
    run("denoise", "a.dng", "-o", "link.dng" if link else "./a.dng", "--overwrite").assert_refused(1, "input")
    assert Path("a.dng").read_bytes() == before


def test_one_named_file_is_always_written():
    make_raws("a.dng")
    Path("out.tif").write_text("theirs")
    assert run("denoise", "a.dng", "-o", "out.tif", "--overwrite", *FAULTY).status == 0
    os.utime("out.tif", (0, 0))
    assert run("denoise", "a.dng", "-o", "out.tif", *FAULTY).out.startswith("out.tif: denoised")
    assert Path("out.tif").stat().st_mtime > 0


def test_what_a_filter_prints_shows_only_with_verbose_and_never_in_the_json():
    make_raws("a.dng")
    arguments = ("denoise", "a.dng", *NOISE, "--filter", "tests.faults:chatty", "--json")
    unset = {name: value for name, value in environment().items() if name != "OPENBLAS_NUM_THREADS"}
    quiet, verbose = finish(start(*arguments, "-q")), finish(start(*arguments, "-v", env=unset))
    assert quiet.err == ""
    assert "the filter speaks with 1 thread" in verbose.err
    assert quiet.statuses == verbose.statuses == {"a.dng": "done"}


@posix_only
def test_a_terminal_gets_a_bar_with_the_time_left():
    make_raws("[red]a.dng")
    screen, terminal = os.openpty()
    options = {"stderr": terminal, "env": environment(TERM="xterm", COLUMNS="100")}
    process = start("denoise", "[red]a.dng", *NOISE, "--filter", "tests.faults:slow", **options)
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as reader:
        while chunk := reader.read(4096):
            shown += chunk
    assert process.communicate()[0].startswith("[red]a.denoised.tif")
    assert re.search(r"\[red\]a\.dng .* 50%.* about [\d.]+ s left", shown.decode())
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l"), "the cursor is back"


@posix_only
def test_a_closed_pipe_ends_the_run_without_a_traceback():
    process = start("denoise", "x.dng", "y.dng", "--json", "-q", stdin=subprocess.DEVNULL)
    process.stdout.close()
    with process:
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 1
