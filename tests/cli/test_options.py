import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clipdenoise import __version__
from clipdenoise.cli.lines import duration, printable
from clipdenoise.cli.program import program
from tests.running import COMMAND, NOISE, environment, listing, make_raws, run


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("denoise", "Missing argument"),
        ("denois a.dng", "denoise"),
        ("denoise a.dng --strenght 2", "--strength"),
        ("denoise a.dng --noise 0.1", "two numbers"),
        ("denoise a.dng --noise -1,0", "negative"),
        ("denoise a.dng --noise 0,0", "impossible"),
        ("denoise a.dng --noise nan,1", "finite"),
        ("denoise a.dng --noise 1,1 --profile p.json", "--profile"),
        ("denoise a.dng --strength nan", "strength"),
        ("denoise a.dng --threads 0", "threads must"),
        ("denoise a.dng --filter median", "MODULE:FUNCTION"),
        ("denoise . --filter no_such_module:f -o new/", "no_such_module"),
        ("denoise . --cfa RGB", "RGGB"),
        ("denoise . --format dng --channels G1", "whole mosaic"),
        ("denoise . --channels purple", "purple"),
        ("denoise a.dng --black-level 100 --white-level 50", "above"),
        ("denoise a.dng --white-level inf", "finite"),
        ("denoise a.dng --response 0", "gamma"),
        ("denoise a.dng --response srbg", "srgb"),
        ("denoise a.dng --profile missing.json", "missing.json: there is no such file"),
        ("denoise . --profile b.dng", "b.dng: "),
        ("denoise a.dng -o a.jpg", ".tif"),
        ("denoise a.dng -o new", "/ for a folder"),
        ("denoise a.dng -o x.tif --format dng", "contradicts"),
        ("denoise . -o x.tif", "2 inputs"),
        ("denoise . --preview p.png", "give a folder"),
        ("declip a.dng --preview p.jpg", ".png"),
        ("declip a.dng --preview p.png --mask ./p.png", "both"),
        ("declip a.dng --mask a.declipped.tif", "both"),
        ("estimate . --stack --flats", "choose one"),
        ("estimate . -o p.json", "--stack"),
        ("estimate a.dng --plot p.gif", ".svg"),
        ("simulate -o x.dng", "--noise"),
        ("simulate -o x.png --noise 1,1", ".dng"),
        ("simulate -o x.dng --noise 1,1 --size big", "WIDTHxHEIGHT"),
        ("simulate -o x.dng --noise 1,1 --banding a", "ROWS"),
    ],
)
def test_wrong_usage_gets_one_line_and_writes_nothing(arguments, words):
    for name in ("a.dng", "b.dng"):
        Path(name).write_text("never decoded")
    run(*arguments.split()).assert_refused(2, words)
    assert sorted(os.listdir()) == ["a.dng", "b.dng"]


def test_an_unset_shell_variable_is_not_the_working_folder():
    run("denoise", "").assert_refused(2, "empty")
    run("denoise", "a.dng", "-o", "").assert_refused(2, "empty")


@pytest.mark.parametrize("option", ["-o x/y.tif", "--preview x/y.png", "--mask x/y.png", "-o a.dng/sub/"])
def test_an_impossible_place_is_refused_before_the_input_is_opened(option):
    Path("a.dng").write_text("never decoded")
    run("declip", "a.dng", *option.split()).assert_refused(1, "folder")


def test_a_missing_extra_gets_a_command_that_installs_it_here(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = run("denoise", "a.dng", "--scheduler", "tcp://127.0.0.1:1")
    result.assert_refused(2, sys.executable, "pip install", " distributed\n")


@pytest.mark.parametrize("command", ["", *program.commands])
def test_every_command_tells_the_version(command):
    assert run(*command.split(), "--version").out == f"clipdenoise {__version__}\n"


def test_no_arguments_show_the_help():
    result = run()
    assert result.status == 2
    assert all(command in result.err for command in program.commands)


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["denoise", "a.dng", *NOISE]])
def test_the_command_itself_imports_nothing_heavy(arguments):
    make_raws("a.dng")
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    report = subprocess.run(command, capture_output=True, text=True, check=True, env=environment()).stderr
    imported = {line.split("|")[-1].strip() for line in report.splitlines()}
    assert "click" in imported
    assert not imported & {
        "numpy",
        "scipy",
        "numba",
        "rawpy",
        "tifffile",
        "rich",
        "matplotlib",
        "distributed",
    }


def test_files_in_the_working_folder_shadow_no_library_but_can_be_a_filter():
    make_raws("a.dng")
    Path("numpy.py").write_text("raise SystemExit(9)")
    Path("pickle.py").write_text("raise SystemExit(9)")
    Path("mine.py").write_text("def keep(image, sigma): return image")
    command = ["clipdenoise", "denoise", "a.dng", *NOISE, "--filter", "mine:keep"]
    subprocess.run(command, check=True, env=environment())
    assert "a.denoised.tif" in listing()


@given(st.text(st.characters(exclude_categories=())))
def test_any_text_becomes_one_harmless_line(text):
    line = printable(text)
    assert line.encode().decode() == line
    assert len(f"<{line}>".splitlines()) == 1
    assert "\x1b" not in line


def test_names_stay_readable():
    assert printable("[red]été 写真 (1).CR2") == "[red]été 写真 (1).CR2"
    assert printable("a\nb\x1b[2J") == "a\\nb\\x1b[2J"


def test_durations():
    assert [duration(s) for s in (1.26, 61, 600, 7190)] == ["1.3 s", "61 s", "10 min", "2 h 0 min"]


def test_a_plain_run_on_a_raw_does_without_the_slowest_imports():
    make_raws("a.dng", size=(400, 300))
    script = (
        "import sys, clipdenoise as c; c.declip(c.denoise(c.read('a.dng')));"
        "print(*{'numba', 'scipy', 'tifffile', 'matplotlib', 'astropy'} & set(sys.modules))"
    )
    for _ in range(2):  # The first may compile.
        done = subprocess.run(
            [sys.executable, "-c", script], capture_output=True, check=True, env=environment()
        )
    assert done.stdout.split() == []
