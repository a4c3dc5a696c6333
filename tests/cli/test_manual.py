"""The examples of the help and of the manual run, and the manual misses nothing."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pytest

from clipdenoise.cli.program import program
from clipdenoise.io.ownership import stored_record
from tests.running import ROOT, blocks, environment, listing, make_raws, run

MANUAL = (ROOT / "docs/reference.md").read_text()


def needs(name):
    return pytest.mark.skipif(not shutil.which(name), reason=f"needs {name}")


def shell(*command, **variables):
    done = subprocess.run(command, env=environment(**variables), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def keys_of(value):
    if not isinstance(value, dict):
        return set()
    inner = [*value["planes"].values(), value["spectrum"]] if "planes" in value else value.values()
    return set(value).union(*map(keys_of, inner))


@pytest.mark.slow
def test_the_examples_run_and_print_only_documented_keys():
    burst = [f"burst/{number}.dng" for number in range(4)]
    make_raws("IMG_0001.CR2", "IMG_0002.CR2", "photos/a.CR2", *burst, size=(400, 300))
    imagecodecs.imwrite("clean.png", np.tile(np.arange(256, dtype=np.uint8), (64, 1)))
    examples = blocks("reference.md", "sh")[0].splitlines()
    for command in ["", *program.commands]:
        in_help = re.findall(r"^ +(clipdenoise .*)", run(*command.split(), "--help").out, re.MULTILINE)
        assert any(example.startswith(f"clipdenoise {command}") for example in in_help)
        examples += in_help
    for example in dict.fromkeys(examples):
        result = run(*shlex.split(example)[1:], "--json")
        assert result.status == 0, (example, result.err)
        assert {key for key in keys_of(result.lines[0]) if f"`{key}`" not in MANUAL} == set()
    made = {"noise.png", "camera.json", "IMG_0001.dng", "look.png", "bounds.png", "IMG_0002.declipped.tif"}
    assert made <= set(listing())


def test_the_manual_has_every_option_and_no_other():
    options = {name for command in program.commands.values() for p in command.params for name in p.opts}
    documented = set(re.findall(r"`(--?[a-z][a-z-]*)", MANUAL)) - {"-h", "--help"}
    assert documented == {name for name in options if name.startswith("-")}


@needs("bash")
def test_completion_as_documented():
    (line,) = re.findall(r"`(eval .*bash_source.*)`", MANUAL)
    typed = "COMP_WORDS=(clipdenoise denoise --preset b); COMP_CWORD=3; _clipdenoise_completion clipdenoise"
    assert shell("bash", "-c", f'{line}; {typed}; echo "${{COMPREPLY[@]}}"').stdout == "best\n"


@needs("sh")
def test_the_shell_recipes():
    make_raws("photos/trip/IMG_0003.CR2", size=(400, 300))
    mirror, night = [each for each in blocks("photographers.md", "sh") if "photos/" in each]
    shell("sh", "-ec", mirror)
    assert listing("clean") == ["trip/IMG_0003.denoised.dng"]
    assert listing("previews") == ["trip/IMG_0003.denoised.png"]
    assert shell("sh", "-ec", night).stdout == "all done\n"
    Path("photos/bad.NEF").touch()
    (failure,) = shell("sh", "-ec", night).stdout.splitlines()
    assert "bad.NEF" in failure


@needs("make")
@pytest.mark.slow
def test_the_makefile_recipe_in_parallel_from_a_cold_cache(tmp_path):
    make_raws("photos/a.CR2", "photos/b.CR2", size=(400, 300))
    (recipe,) = blocks("photographers.md", "make")
    Path("Makefile").write_text(recipe)
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "MAKEFLAGS": ""}
    first = shell("make", "-j", "4", **cold)
    assert listing("out") == ["a.dng", "b.dng"]
    assert first.stderr == ""
    assert any(name.endswith(".kernel") for name in listing("cache"))
    assert stored_record(Path("out/a.dng"))["stage"] == "declipped"

    # What the racing runs left in the cache gives the same picture.
    made = Path("out/a.dng").read_bytes()
    os.utime("out/a.dng", (0, 0))
    assert shell("make", **cold).stdout.count("clipdenoise declip") == 1
    assert Path("out/a.dng").read_bytes() == made
    shell("make", "--question", **cold)


@pytest.mark.slow
def test_only_the_first_run_says_that_it_compiles(tmp_path):
    make_raws("a.dng", "b.dng")
    command = (
        "clipdenoise",
        "denoise",
        ".",
        "--noise",
        "0.004,0.0004",
        "--filter",
        "bilateral",
        "--overwrite",
    )
    said = [shell(*command, NUMBA_CACHE_DIR=str(tmp_path / ".cache")).stderr for _ in range(2)]
    # Another command compiles further steps, of which the first run has warned.
    stored = listing(".cache")
    said.append(shell("clipdenoise", "estimate", "a.dng", NUMBA_CACHE_DIR=str(tmp_path / ".cache")).stderr)
    assert listing(".cache") != stored
    assert [err.count("compiling") for err in said] == [1, 0, 0]


@pytest.mark.parametrize("name", program.commands)
def test_the_help_shows_every_option(name):
    shown = set(re.findall(r"--?[a-z][a-z-]*", run(name, "--help").out))
    assert {flag for p in program.commands[name].params for flag in p.opts if flag.startswith("-")} <= shown
