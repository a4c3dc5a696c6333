"""Stacks and FITS files through the chain."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import clipdenoise
from benchmarks.cases import codes
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.series import pooling
from clipdenoise.pipeline.files import estimate_files, process_file
from clipdenoise.settings import Settings
from tests.running import FAULTY, listing, run

GAINS, READ_NOISE = np.array([2.0, 7.0]), 3.0
FAST = {"preset": "fast", "threads": 1}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exposed(electrons, gain, seed=0):
    rng = np.random.default_rng(seed)
    counts = 100 + gain * rng.poisson(electrons) + rng.normal(0, READ_NOISE, electrons.shape)
    return np.clip(np.rint(counts), 0, 4095).astype(np.uint16)


def fading(pages, side=48, top=400):
    """Each page is nearly flat, so only all together show the gain."""
    return np.linspace(10, top, pages)[:, None, None] * np.linspace(0.97, 1, side) * np.ones((side, 1))


def hyperstack(name="in.tif", pages=10, top=400, **options):
    """Returns the true counts, which clip at 4095."""
    electrons = np.stack([fading(pages, top=top)] * 2, axis=1)
    counts = exposed(electrons, GAINS[:, None, None])
    tifffile.imwrite(name, counts, imagej=True, metadata={"axes": "TCYX", "Labels": ["a", "b"]}, **options)
    return 100 + electrons * GAINS[:, None, None]


def process(source="in.tif", target="out.tif", settings=None, **options):
    return process_file(Path(source), Path(target), Settings(**FAST | (settings or {})), **options)


def gains(profile):
    return [each and each["gain_dn_per_electron"] for each in profile["channels"]]


def test_each_channel_is_filtered_with_its_own_pooled_model():
    truth, told = hyperstack(), []
    facts = process(settings={"units": "dn"}, progress=told.append, mask=Path("mask.tif"))
    assert_allclose(gains(facts["profile"]), GAINS, rtol=0.04)
    assert [each["name"] for each in facts["profile"]["channels"]] == ["a", "b"]
    before, after = (((tifffile.imread(name) - truth) ** 2).mean((2, 3)) for name in ("in.tif", "out.tif"))
    assert (after < before / 10).all()
    assert facts["pages"] == 20 and 0.9 < facts["check"]["residual"] < 1.05
    assert told == sorted(told) and told[-1] == pytest.approx(1)
    assert tifffile.imread("mask.tif").shape == truth.shape

    process(target="threads.tif", settings={"units": "dn", "threads": 3})
    assert Path("threads.tif").read_bytes() == Path("out.tif").read_bytes()
    profile = estimate_files([Path("in.tif")], Settings())
    process(target="profile.tif", settings={"units": "dn", "profile": profile})
    assert_allclose(tifffile.imread("profile.tif"), tifffile.imread("out.tif"), atol=0.1)
    assert profile.details["photons_in_frame"] == pytest.approx((truth[:, 0] - 100).sum() / 20, rel=0.05)


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.fits"])
def test_declip_reads_a_stack_back_with_each_channels_model(name):
    truth = hyperstack(top=590)
    process(target=name)
    process(name, "later.tif", {"units": "dn"}, declip_only=True)
    process(target="at once.tif", settings={"units": "dn", "declip": True})
    later = tifffile.imread("later.tif")
    assert_allclose(later, tifffile.imread("at once.tif"), atol=1)
    assert truth[-1, 1].mean() > 4160
    assert later[-1, 1].mean() == pytest.approx(truth[-1, 1].mean(), abs=20)
    with pytest.raises(ClipdenoiseError, match="already denoised"):
        process(name, "twice.tif")


def test_a_spot_that_saturates_in_one_page_of_many_sets_the_clip_level(monkeypatch):
    monkeypatch.setattr(pooling, "LEAST_SAMPLES", 1)
    monkeypatch.setattr(pooling, "MOST_SAMPLES", 1)
    electrons = fading(60, side=200)
    electrons[17, 150:160, 20:30] = 2100
    profile = clipdenoise.estimate(exposed(electrons, 2))
    assert (profile.planes["Y"].clip_high, profile.planes["Y"].saturation) == (4095, "hard")
    assert profile.a == pytest.approx(2, rel=0.03)


def test_blank_pages_channels_and_borders_are_left_as_they_are():
    hyperstack()
    counts = tifffile.imread("in.tif").astype(np.float32)
    counts[:, 0], counts[3, 1], counts[4, 1], counts[5:, 1, :12] = 7, 0, np.nan, 0
    tifffile.imwrite("in.tif", counts, imagej=True, metadata={"axes": "TCYX"})
    facts = process()
    process("out.tif", "declipped.tif", declip_only=True)
    assert gains(facts["profile"]) == [None, pytest.approx(7, rel=0.05)]
    assert facts["warnings"][0].startswith("channel 1: ") and codes(facts)[0] == "blank"
    blank = ~(counts > 7)
    for name in "out.tif", "declipped.tif":
        assert_array_equal(tifffile.imread(name)[blank], counts[blank])
    tifffile.imwrite("in.tif", 0 * counts[:3], imagej=True)
    with pytest.raises(ClipdenoiseError, match="blank"):
        process()


def test_a_stack_of_unmarked_mosaics_is_treated_as_one():
    electrons = fading(5, side=96) * np.tile([[0.4, 1], [1, 0.65]], (48, 48))
    fits.writeto("in.fits", exposed(electrons, 2))
    facts = process("in.fits", "out.fits")
    assert len(facts["profile"]["planes"]) == 4 and "mosaic_detected" in codes(facts)
    data, header = fits.getdata("out.fits", header=True)
    assert "BAYERPAT" not in header and (data - 100 - 2 * electrons).std() < 8


def test_the_mask_of_a_fits_has_the_whole_mosaic():
    counts = exposed(fading(2, top=4000)[1], 2)
    fits.writeto("in.fits", counts, fits.Header({"BAYERPAT": "GRBG"}))
    process("in.fits", "out.fits", {"noise": (3e-5, 0), "declip": True}, mask=Path("mask.tif"))
    assert tifffile.imread("mask.tif").shape == fits.getdata("out.fits").shape == counts.shape


def test_one_file_is_a_stack_of_a_still_scene():
    texture = np.random.default_rng(1).uniform(0.8, 1, (3, 1, 128, 128)) * np.linspace(10, 400, 128)
    counts = exposed(np.broadcast_to(texture, (6, 3, 2, 128, 128)), GAINS[:, None, None])
    tifffile.imwrite("in.tif", counts, imagej=True, metadata={"axes": "TZCYX"})
    profile = estimate_files([Path("in.tif")], Settings(black_level=100), method="stack").to_dict()
    assert (profile["method"], profile["frames"]) == ("stack", 6)
    assert_allclose(gains(profile), GAINS, rtol=0.06)
    with pytest.raises(ClipdenoiseError, match="by itself"):
        estimate_files([Path("in.tif")] * 2, Settings(), method="stack")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": "out.dng"}, "one picture only"),
        ({"settings": {"cfa": "RGGB", "channels": "green"}}, "leave out --channels"),
        ({"mask": Path("mask.png")}, "end its name in .tif"),
        ({"declip_only": True}, "no noise model"),
        ({"settings": {"filter": lambda image, sigma: image[:3]}}, "page 1 of 20"),
    ],
)
def test_a_failure_leaves_nothing_behind(options, cause):
    hyperstack()
    with pytest.raises(ClipdenoiseError, match=cause):
        process(**options)
    assert listing() == ["in.tif"]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_pages(monkeypatch):
    monkeypatch.setattr(pooling, "LEAST_SAMPLES", 1)
    peaks = []
    for pages in 2, 20, 60:  # The first run loads the libraries.
        tifffile.imwrite("in.tif", exposed(fading(pages, side=128), 2))
        tracemalloc.start()
        process(settings={"filter": lambda image, sigma: image})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 40 * 128**2 * 4 / 3


def test_python_takes_an_array_of_pages():
    electrons = fading(6, top=2030)
    counts = exposed(electrons, 2).astype(np.float32)
    kept, profile = counts.copy(), clipdenoise.estimate(counts)
    clean = clipdenoise.denoise(counts, **FAST)
    assert (clean.shape, clean.dtype) == (counts.shape, np.float32)
    assert_array_equal(counts, kept)
    assert (clean - 100 - 2 * electrons)[:-1].std() < (counts - 100 - 2 * electrons)[:-1].std() / 3
    assert clipdenoise.declip(clean, profile)[-1].mean() == pytest.approx(
        100 + 2 * electrons[-1].mean(), abs=10
    )
    assert_array_equal(clipdenoise.denoise(counts[2:3], **FAST), [clipdenoise.denoise(counts[2], **FAST)])
    clipdenoise.write("out.tif", clean)
    assert_array_equal(tifffile.imread("out.tif"), clean)
    with pytest.raises(ClipdenoiseError, match="pages, height, width"):
        clipdenoise.denoise(np.zeros((32, 32, 3)))


def test_a_folder_run_takes_them_up_resumes_and_redoes_damage():
    Path("in").mkdir()
    hyperstack("in/cells.tif", pages=3)
    counts = exposed(fading(2)[1], 2)
    fits.writeto("in/a.FIT", counts)
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(counts)]).writeto("in/b.fits.fz")
    made = {"in/a.denoised.fit", "in/b.denoised.fits", "in/cells.denoised.tif"}

    def statuses():
        result = run("denoise", "in", *FAULTY, "--json", "--threads", 1)
        assert result.status == 0, result.err
        assert {line["output"] for line in map(json.loads, result.out.splitlines())} == made
        return list(result.statuses.values())

    assert statuses() == ["done"] * 3
    with open("in/cells.denoised.tif", "r+b") as file:
        file.seek(30_000)
        file.write(b"dust")
    Path("in/a.denoised.fit").write_bytes(b"")
    assert statuses() == ["done", "skipped", "done"]


@pytest.mark.parametrize("blank", [slice(2, None), slice(None, 3)])
def test_the_preview_shows_a_page_that_is_not_blank(blank):
    counts = exposed(fading(6, 96), 2)
    counts[blank] = 0
    tifffile.imwrite("in.tif", counts)
    process(preview=Path("look.png"))
    assert Path("look.png").read_bytes().startswith(b"\x89PNG")
