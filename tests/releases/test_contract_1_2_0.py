"""What programs written against release 1.2.0 rely on, beyond 1.1.0. These lists never shrink."""

import inspect
from pathlib import Path

import pytest

import clipdenoise
from clipdenoise.cli.program import program
from clipdenoise.diagnostics import Code
from tests.running import NOISE, run

HERE = Path(__file__).parent
PROCESSING = "--noise-map --gain --read-noise --headroom"
FLAGS = {
    "denoise": f"--dims {PROCESSING}",
    "declip": f"--dims {PROCESSING}",
    "merge": f"--reference --gap --no-denoise --no-declip {PROCESSING}",
}
ARRAYS = {"axes": None, "cfa": None}
KEYWORDS = {
    **dict.fromkeys(("estimate", "declip", "write"), ARRAYS),
    "denoise": ARRAYS | {"dims": 2},
    "merge": ARRAYS | {"profile": None, "reference": 0, "denoise": True, "declip": True},
}
CODES = """
one_level uncertain not_linear looks_processed already_denoised lossy noiseless_planes mostly_saturated
soft_saturation correlated spectrum_not_measured shading uneven_noise mosaic_detected pattern_contradicted
stray_values border blank scene_moved uneven_flats single_frame frames_left_out model_too_strong
model_too_weak profile_of_one_level profile_converted shading_ignored spectrum_ignored filtering_reduced
removed_signal averaged_clipping still_noisy colours_missing few_darks darks_left_out weak_darks
alpha_ignored white_level_raised camera_guessed not_carried stopped_early opcodes_lost calibration_lost
lens_corrections_lost hdus_ignored ome_ignored pages_missing channels_pooled map_lacks_gain no_sequence
axis_left_out exiftool_failed nan_as_black four_colours no_colour_matrix shadows_too_deep sidecar_kept
headroom_changed highlights_cut shadow_cast unknown
"""


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    flags = {flag for option in program.commands[name].params for flag in option.opts}
    assert set(FLAGS[name].split()) <= flags


@pytest.mark.parametrize("name", KEYWORDS)
def test_python_keywords(name):
    parameters = inspect.signature(getattr(clipdenoise, name)).parameters
    assert {key: parameters[key].default for key in KEYWORDS[name]} == KEYWORDS[name]


def test_the_codes_of_warnings():
    assert set(CODES.split()) <= {code.name.lower() for code in Code}
    assert issubclass(clipdenoise.ClipdenoiseWarning, Warning)


def test_json_keys_of_a_merge(tmp_path):
    raw = HERE / "1.0.0/simulated.dng"
    (result,) = run("merge", raw, *NOISE, "-o", tmp_path / "out.dng", "--json").lines
    assert {"contents", "plane_names", "width", "height", "diagnostics"} <= result.keys()
    assert {"name", "exposure_ev", "shift", "share"} <= result["frames"][0].keys()
    assert {"code", "message"} <= result["diagnostics"][0].keys()
    assert "stops" in result["check"] and "single_exposure" in result["profile"]


def test_json_keys_of_a_stack(tmp_path):
    (result,) = run("denoise", HERE / "1.1.0/cells.ome.tif", "-o", tmp_path / "out.tif", "--json").lines
    assert (result["sequence_axes"], result["width"], result["height"]) == ("T", 48, 32)
