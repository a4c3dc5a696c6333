"""What programs written against release 1.1.0 rely on, beyond 1.0.0. These lists never shrink."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import clipdenoise
from clipdenoise.cli.program import program

HERE = Path(__file__).parent
PROCESSING = "--no-refine --keep-grain --highlights --units --sidecar --strip --darks"
FLAGS = {"estimate": "--darks", "denoise": PROCESSING, "declip": PROCESSING}
CHOICES = {
    "--format": "tiff dng fits",
    "--highlights": "rebuild bound",
    "--units": "normalized dn",
    "--sidecar": "darktable rawtherapee",
}

SIGNATURES = {
    "declip": lambda picture, profile=None, *, noise=None, highlights="rebuild", response=None, threads=None: None,  # noqa: E501
    "denoise": lambda picture, profile=None, *, noise=None, filter="bm3d", preset="standard", strength=1.0, refine=True, keep_grain=0.0, spectrum="auto", response=None, keep_hot_pixels=False, threads=None: None,  # noqa: E501
}  # fmt: skip


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    options = {flag: option for option in program.commands[name].params for flag in option.opts}
    assert set(FLAGS[name].split()) <= set(options)
    for flag in CHOICES.keys() & options.keys():
        assert set(CHOICES[flag].split()) <= set(options[flag].type.choices)


@pytest.mark.parametrize("name", SIGNATURES)
def test_python_signatures(name):
    then, now = (
        [(each.name, each.kind, each.default) for each in inspect.signature(function).parameters.values()]
        for function in (SIGNATURES[name], getattr(clipdenoise, name))
    )
    assert now[:2] == then[:2]
    assert all(each in now for each in then)


def run(folder, *arguments):
    command = [sys.executable, "-m", "clipdenoise", *arguments, "--json"]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def test_json_keys_of_a_stack(tmp_path):
    result = run(tmp_path, "denoise", HERE / "1.1.0/cells.ome.tif", "-o", "out.tif")
    assert (result["pages"], result["hot_pixels"], result["warnings"]) == (6, 0, [])
    assert {"worst_page", "residual", "bias", "levels"} <= result["check"].keys()
    assert {"level", "residual", "bias"} <= result["check"]["levels"][0].keys()
    for profile in result["profile"], run(tmp_path, "estimate", HERE / "1.1.0/cells.ome.tif"):
        assert {"pages", "channels", "uncertainty"} <= profile.keys()
        assert [each["name"] for each in profile["channels"]] == ["nuclei", "membranes"]
        assert {"a", "b", "planes", "warnings"} <= profile["channels"][1].keys()


def test_json_keys_of_a_dng_with_a_sidecar(tmp_path):
    options = "-o", "out.dng", "--noise", "0.004,0.0004", "--sidecar", "darktable"
    result = run(tmp_path, "declip", HERE / "1.0.0/simulated.dng", *options)
    assert result["sidecar"] == "out.dng.xmp"
    assert {"residual", "bias", "levels"} <= result["check"].keys()


def test_json_keys_of_missing_samples_and_shading(tmp_path):
    random, places = np.random.default_rng(0), np.linspace(-1, 1, 320)
    gain = 1 + 1.5 * (places[:, None] ** 2 + places**2)
    light = (0.2 + 0.15 * places[:, None]) / gain
    picture = gain * (0.002 * random.poisson(light / 0.002) + random.normal(0, 0.006, gain.shape))
    picture[:, :8] = -1
    tifffile.imwrite(tmp_path / "in.tif", np.float32(picture))
    profile = run(tmp_path, "estimate", "in.tif")
    assert profile["missing"] == profile["border"] == 8 / 320
    assert {"log_gain", "most", "size", "pivot"} <= profile["shading"].keys()
    assert len(profile["warnings"]) == 2 and all(isinstance(line, str) for line in profile["warnings"])


def test_an_array_of_pages_is_a_stack(tmp_path):
    pages = tifffile.imread(HERE / "1.1.0/cells.ome.tif")[:, 0]
    profile = clipdenoise.estimate(pages)
    result = clipdenoise.declip(clipdenoise.denoise(pages, profile), profile)
    assert (type(result), result.shape, result.dtype) == (np.ndarray, pages.shape, np.float32)
    clipdenoise.write(tmp_path / "out.tif", result)
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), result)
