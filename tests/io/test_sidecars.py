import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from benchmarks.cameras import chart, cr2
from benchmarks.dng import _run, sampled, written_unfiltered
from clipdenoise.frame import RGGB
from clipdenoise.io.ownership import stored_record
from clipdenoise.io.sidecars import write_sidecar
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings
from tests.io.files import NEUTRAL, write_dng

SUFFIXES = {"darktable": ".xmp", "rawtherapee": ".pp3"}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Mid grey, with a lamp in the corner."""
    light = np.full((240, 360, 3), 0.15) * NEUTRAL
    light[:60, :60] *= 50
    clean = sampled(light, RGGB)
    noisy = np.random.default_rng(0).normal(clean, np.sqrt(1e-4 * clean)) * 3839 + 256
    return write_dng(
        tmp_path_factory.mktemp("raws") / "in.dng", noisy.round().clip(0, 4095).astype(np.uint16)
    )


def midtone(path, converter):
    """As the converter opens it: darktable with its own default workflow, and each with the sidecar."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "developed.tif")
        if converter == "darktable":
            core = ["--configdir", folder, "--cachedir", folder, "--library", ":memory:", "--disable-opencl"]
            depth = ["--conf", "plugins/imageio/format/tiff/bpp=16"]
            command = ["darktable-cli", path, output, "--core", *core, *depth]
        else:
            command = ["rawtherapee-cli", "-o", output, "-s", "-t", "-b16", "-c", path]
        return _run(command, output)[100:200, 150:300].mean()


@pytest.mark.parametrize("converter", SUFFIXES)
def test_the_converter_opens_the_dng_at_the_sources_brightness(source, tmp_path, converter):
    settings = Settings(noise=(1e-4, 1e-8), declip=True, preset="fast", sidecar=converter)
    facts = process_file(source, tmp_path / "out.dng", settings)
    assert facts["headroom_ev"] > 0.9
    assert facts["sidecar"] == str(tmp_path / f"out.dng{SUFFIXES[converter]}")
    assert abs(np.log2(midtone(tmp_path / "out.dng", converter) / midtone(source, converter))) < 0.05


@pytest.mark.parametrize("converter", SUFFIXES)
def test_only_an_unchanged_sidecar_of_ours_is_replaced(tmp_path, converter):
    target, sidecar = tmp_path / "a.dng", tmp_path / f"a.dng{SUFFIXES[converter]}"
    write_sidecar(target, None, {"headroom_ev": 1.0})
    assert not list(tmp_path.iterdir())
    write_sidecar(target, converter, {"headroom_ev": 1.0})
    write_sidecar(target, None, {"headroom_ev": 1.5})
    assert "1.5000" in sidecar.read_text()
    for content in sidecar.read_text() + "\n", "", "the user's own":
        sidecar.write_text(content)
        facts = write_sidecar(target, converter, {"headroom_ev": 2.0})
        assert sidecar.read_text() == content
        assert facts["sidecar"] is None and facts["diagnostics"][0].figures["ev"] == 2


def test_a_folder_run_writes_a_missing_sidecar_without_doing_the_work_again(source, tmp_path):
    def run(*options):
        command = [
            "declip",
            "in",
            "-o",
            "out/",
            "--noise",
            "1e-4,1e-8",
            "--preset",
            "fast",
            "--json",
            *options,
        ]
        arguments = [sys.executable, "-m", "clipdenoise", *command]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)

    shutil.copytree(source.parent, tmp_path / "in")
    refused = run("--sidecar", "darktable")
    assert refused.returncode == 2 and "--format dng" in refused.stderr
    first = json.loads(run("--format", "dng").stdout)
    second = json.loads(run("--format", "dng", "--sidecar", "rawtherapee").stdout)
    assert first["status"] == "done" != second["status"]
    assert f"Compensation={first['headroom_ev']:.4f}" in (tmp_path / "out/in.declipped.dng.pp3").read_text()


@pytest.mark.slow
def test_darktables_sidecar_makes_up_for_canons_white_level(tmp_path):
    (source := tmp_path / "in.cr2").write_bytes(cr2(chart((800, 1000), "RG/GB", 2048, (34, 264))))
    target = written_unfiltered(source)
    darker = midtone(target, "darktable")
    facts = write_sidecar(target, "darktable", stored_record(target))
    assert facts["white_level_ev"] == pytest.approx(np.log2((16383 - 2048) / (14338 - 2048)), abs=1e-3)
    original = midtone(source, "darktable")
    assert darker < 0.9 * original and midtone(target, "darktable") == pytest.approx(original, rel=0.02)


def test_rawtherapees_sidecar_takes_the_held_back_stops_out_of_a_float_dng(tmp_path):
    facts = {"headroom_ev": 3.0, "held_back_ev": 2.0, "floating_point": True}
    for _ in range(2):
        assert write_sidecar(tmp_path / "a.dng", "rawtherapee", facts)["sidecar"]
    assert "Compensation=-2.0000" in (tmp_path / "a.dng.pp3").read_text()
