from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from benchmarks.cameras import chart, cr2
from benchmarks.dng import by_libraw
from clipdenoise import io, write
from clipdenoise.diagnostics import Code
from clipdenoise.frame import Record
from clipdenoise.pipeline.files import process_file
from clipdenoise.pipeline.saving import save
from clipdenoise.settings import Settings
from tests.io.files import codes, write_dng


def clipped_at(path, clip, stated):
    """A Canon's frame as the chain leaves it, with a corner saturated if `clip` is given."""
    path.write_bytes(cr2(chart((160, 400), "RG/GB", 2048), stated))
    frame = io.read(path)
    level = ((clip or 16383) - frame.black("R")) / frame.span("R")
    frame.data[:20, :20] = level if clip else 0.1
    plane = {"saturation": "hard" if clip else "none", "clip_high": level}
    profile = {"planes": dict.fromkeys(frame.layout.names, plane)}
    bounds = {name: [None, 0.999 * level] for name in frame.layout.names}
    return replace(frame, record=Record("denoised", profile, {}, bounds))


@pytest.mark.parametrize(
    ("clip", "stated", "white"),
    [
        (13000, 13000, 13000),
        (12900, 13000, 13000),
        (13097, 10749, 13097),
        (16383, 11892, 16383),
        (10000, 13000, 16383),
        (None, 13000, 16383),
        (15400, 15360, 16383),
    ],
)
def test_the_makers_white_counts_where_the_samples_clip_there(tmp_path, clip, stated, white):
    frame = clipped_at(tmp_path / "in.cr2", clip, stated)
    write(tmp_path / "step.tif", frame, channels="mosaic")
    assert save(tmp_path / "out.dng", io.read(tmp_path / "step.tif"))["headroom_ev"] == 0
    gain = (16383 - frame.black("R")) / (white - frame.black("R"))
    grey = [by_libraw(tmp_path / name)[-12:-2, -30:-2].mean() for name in ("out.dng", "in.cr2")]
    assert grey[0] == pytest.approx(gain * grey[1], rel=0.003)
    again = io.read(tmp_path / "out.dng").data
    assert_allclose(again[20:], frame.data[20:], atol=2e-5)
    assert not clip or again[:20, :20].min() >= frame.record.bounds["R"][1]


@pytest.mark.parametrize("peak", [1.1, 2])
def test_headroom_counts_from_the_makers_white(tmp_path, peak):
    frame = clipped_at(tmp_path / "in.cr2", 13000, 13000)
    frame.data[:20, :20] *= peak
    frame = replace(frame, record=replace(frame.record, stage="declipped", bounds={}))
    assert 2 ** save(tmp_path / "out.dng", frame)["headroom_ev"] == pytest.approx(peak, rel=0.01)
    assert_allclose(io.read(tmp_path / "out.dng").data[20:], frame.data[20:], atol=3e-5)


def test_a_linear_dng_with_a_white_for_each_plane_keeps_its_colour(tmp_path):
    whites = np.array([3000, 4095, 2000])
    samples = (256 + codes(40, 40, 3, low=30, high=40) / 100 * [0.5, 1, 0.65] * (whites - 256)).astype(
        np.uint16
    )
    source = write_dng(tmp_path / "in.dng", samples, None, tags=[(50717, 4, 3, tuple(whites))])
    frame = io.read(source)
    assert_allclose(frame.data, (samples - 256) / (whites - 256), rtol=1e-5)
    write(tmp_path / "out.dng", replace(frame, record=Record("denoised", {})))
    assert_allclose(by_libraw(tmp_path / "out.dng").mean(axis=(0, 1)), 0.345, rtol=0.01)


@pytest.mark.parametrize(
    ("darkest", "noise", "warned"), [(1e-7, 1e-14, True), (1e-2, 1e-14, False), (1e-7, 1e-6, False)]
)
def test_shadows_that_16_bits_lose_are_warned_of(tmp_path, darkest, noise, warned):
    floats = np.geomspace(darkest, 3, 1600, dtype=np.float32).reshape(40, 40)
    frame = io.read(write_dng(tmp_path / "in.dng", floats, black=0, white=1))
    facts = save(tmp_path / "out.dng", replace(frame, record=Record("denoised", {"a": 1e-7, "b": noise})))
    assert any(each.code is Code.SHADOWS_TOO_DEEP for each in facts["diagnostics"]) == warned


def test_a_camera_curve_does_not_come_back_in_a_dng(tmp_path):
    light = np.dstack([np.tile(np.linspace(0.05, 0.6, 64), (64, 1))] * 3)
    noisy = np.random.default_rng(0).normal(light, 0.002)
    coded = np.rint(65535 * (1.055 * noisy ** (1 / 2.4) - 0.055)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "in.tif", coded, photometric="rgb")
    settings = Settings(response="srgb", noise=(0, 4e-6), filter="bilateral")
    process_file(tmp_path / "in.tif", tmp_path / "once.dng", settings)
    process_file(tmp_path / "once.dng", tmp_path / "twice.dng", Settings(), declip_only=True)
    for name in "once.dng", "twice.dng":
        assert_allclose(by_libraw(tmp_path / name).mean(axis=0), light[0], atol=0.003)
