"""What programs written against release 1.0.0 rely on. These lists never shrink."""

import inspect
import json
import subprocess
import sys

import pytest

import clipdenoise
from clipdenoise.cli.declip import declip
from clipdenoise.cli.denoise import denoise
from clipdenoise.cli.estimate import estimate
from clipdenoise.cli.simulate import simulate

COMMON = "-o --output --cfa --response --overwrite --json -q --quiet -v --verbose --version"
READING = f"{COMMON} --black-level --white-level --keep-hot-pixels --spectrum -r --recursive --threads"
PROCESSING = (
    f"{READING} --format --channels --noise --profile --filter --preset --strength --preview --mask "
    "--scheduler"
)
FLAGS = {
    estimate: f"{READING} --plot --stack --flats",
    denoise: f"{PROCESSING} --declip",
    declip: PROCESSING,
    simulate: f"{COMMON} --noise --seed --scene --size --grain --banding",
}
CHOICES = {"--format": "tiff dng", "--preset": "fast standard best", "--spectrum": "auto white correlated"}

SIGNATURES = {
    "bm3d": lambda image, sigma, *, preset="standard", threads=None: None,
    "declip": lambda picture, profile=None, *, noise=None, response=None, threads=None: None,
    "denoise": lambda picture, profile=None, *, noise=None, filter="bm3d", preset="standard", strength=1.0, spectrum="auto", response=None, keep_hot_pixels=False, threads=None: None,  # noqa: E501
    "estimate": lambda picture, *, spectrum="auto", response=None, keep_hot_pixels=False, threads=None: None,
    "read": lambda path, *, black_level=None, white_level=None, cfa=None: None,
    "write": lambda path, picture, *, channels=None, overwrite=False: None,
}  # fmt: skip

OUTCOME = "source output status error seconds warnings"
FIGURES = (
    "a b a_error b_error level_range gain_dn_per_electron read_noise_dn read_noise_electrons "
    "photons_full_scale photons_in_frame"
)
PROFILE = f"{FIGURES} schema source white_level method frames planes spectrum response warnings"
PLANE = f"{FIGURES} black_level clip_low clip_high saturation"


@pytest.mark.parametrize("command", FLAGS, ids=lambda command: command.name)
def test_flags(command):
    options = {flag: option for option in command.params for flag in option.opts}
    assert set(FLAGS[command].split()) <= set(options)
    for flag in CHOICES.keys() & options.keys():
        assert set(CHOICES[flag].split()) <= set(options[flag].type.choices)


@pytest.mark.parametrize("name", SIGNATURES)
def test_python_signatures(name):
    then, now = (
        [(each.name, each.kind, each.default) for each in inspect.signature(function).parameters.values()]
        for function in (SIGNATURES[name], getattr(clipdenoise, name))
    )
    positional = [each for each in then if each[1] == inspect.Parameter.POSITIONAL_OR_KEYWORD]
    assert now[: len(positional)] == positional
    assert all(each in now for each in then)
    assert all(default is not inspect.Parameter.empty for _, _, default in now[len(positional) :])
    assert name in clipdenoise.__all__


def test_json_keys_and_python_objects(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "clipdenoise", *arguments, "--json"]
        return json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)

    made = run("simulate", "-o", "in.dng", "--size", "384x256", "--noise", "0.004,0.0004")
    assert set(f"{OUTCOME} stage profile width height headroom_ev".split()) <= made.keys()
    result = run("declip", "in.dng", "-o", "out.dng")
    assert set(f"{OUTCOME} stage profile hot_pixels headroom_ev".split()) <= result.keys()
    frame = clipdenoise.read(tmp_path / "in.dng")
    measured = clipdenoise.estimate(frame)
    for profile in run("estimate", "in.dng"), result["profile"], measured.to_dict():
        assert set(PROFILE.split()) <= profile.keys()
        assert set(PLANE.split()) <= profile["planes"]["G1"].keys()

    assert (frame.data.shape, frame.layout.names) == ((256, 384), ("R", "G1", "G2", "B"))
    assert frame.layout.pattern == (("R", "G1"), ("G2", "B"))
    assert measured.a > 0 and measured.b > 0 and measured.planes["G1"].a > 0 and measured.warnings == ()
    with pytest.raises(clipdenoise.ClipdenoiseError):
        clipdenoise.read(tmp_path / "absent.dng")
