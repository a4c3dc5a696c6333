"""The options and tips for those who measure: --dims, --noise-map, --gain and --read-noise."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy.ndimage import gaussian_filter

from benchmarks.movies import gain_db
from benchmarks.stacks import TIME_SERIES
from clipdenoise.io.ownership import stored_record
from tests.running import NOISE, make_raws, run

FAST = "--preset", "fast"
SHEET = "--gain", 2, "--read-noise", 3, "--black-level", 100
RAMP = np.tile(np.linspace(5, 500, 128), (96, 1))


def counts(electrons, seed=0):
    rng = np.random.default_rng(seed)
    return np.rint(100 + 2 * (rng.poisson(electrons) + rng.normal(0, 3, electrons.shape))).astype(np.uint16)


def sky(field, seed=0):
    stars, rng = np.zeros((200, 200)), np.random.default_rng(field)
    stars[*rng.integers(0, 200, (2, 40))] = 10 ** rng.uniform(3, 4.5, 40)
    return counts(
        200 + np.roll(gaussian_filter(stars, 1.3), (3 * seed, -2 * seed), (0, 1))[20:180, 20:180], seed
    )


def codes(result):
    assert result.status == 0, result.err
    return [each["code"] for each in result.lines[0]["diagnostics"]]


def test_dims_is_mentioned_once_to_those_who_did_not_give_it():
    for name in "ab":
        tifffile.imwrite(f"{name}.tif", counts(np.stack([RAMP] * 3)), **TIME_SERIES)
    tifffile.imwrite("channels.tiff", counts(np.stack([RAMP] * 2)), imagej=True, metadata={"axes": "CYX"})
    result = run("denoise", "a.tif", "b.tif", *FAST, "--json")
    assert result.err.count("--dims 3") == 1 and codes(result) == []
    assert result.lines[0]["sequence_axes"] == "T"
    for arguments in ["a.tif", "--dims=2"], ["a.tif", "--dims=3"], ["a.tif", "-q"], ["channels.tiff"]:
        assert "--dims" not in run("denoise", *arguments, *FAST).err
    assert codes(run("denoise", "channels.tiff", "--dims=3", *FAST, "--json")) == ["no_sequence"]
    assert run("denoise", "a.tif", "b.tif", "--dims=3", *FAST, "--json").lines[1]["status"] == "done"
    assert stored_record(Path("b.denoised.tif"))["settings"].items() >= {"dims": 3, "along": "T"}.items()


def test_dims_with_darks_and_declipping():
    rng = np.random.default_rng(0)
    truth = np.tile(60 * np.exp(2 * gaussian_filter(rng.normal(size=(96, 96)), 1.5)), (12, 1, 1))
    pattern = rng.integers(0, 60, (96, 96), np.uint16)
    tifffile.imwrite("darks.tif", counts(np.zeros((30, 96, 96)), 1) + pattern)
    tifffile.imwrite("in.tif", counts(truth) + pattern, **TIME_SERIES)
    for dims in 2, 3:
        options = "--darks", "darks.tif", "--declip", "--units=dn", *SHEET, *FAST
        assert run("denoise", "in.tif", "-o", f"{dims}.tif", f"--dims={dims}", *options).status == 0
    assert gain_db(tifffile.imread("3.tif"), tifffile.imread("2.tif"), 100 + 2 * truth + pattern.mean()) > 3


@pytest.mark.parametrize(("fields", "said"), [([0] * 6, 1), (range(6), 0), ([0] * 3, 0)])
def test_many_frames_of_one_field_are_pointed_to_merge(fields, said):
    for seed, field in enumerate(fields):
        fits.writeto(f"{seed}.fits", sky(field, seed))
    result = run("denoise", ".", *FAST, "--json")
    assert result.err.count("clipdenoise merge") == said and "landmarks" not in result.out


def test_one_level_is_news_only_to_estimate_and_to_a_noise_map():
    picture = np.full((128, 128), 2000.0)
    picture[64, 64] = 1e5
    tifffile.imwrite("sky.tif", counts(gaussian_filter(picture, 1.2)))
    assert codes(run("estimate", "sky.tif", "--json")) == ["one_level"]
    assert codes(run("denoise", "sky.tif", *FAST, "--json")) == []
    assert codes(run("denoise", "sky.tif", *FAST, "--json", "--noise-map=map.tif")) == ["map_lacks_gain"]
    assert codes(run("denoise", "sky.tif", *FAST, "--json", "--noise-map=map.tif", *SHEET)) == []


def test_a_data_sheet_gives_the_model():
    tifffile.imwrite("in.tif", counts(RAMP))
    result = run("denoise", "in.tif", *SHEET, *FAST, "--json")
    profile = result.lines[0]["profile"]
    assert codes(result) == []
    assert (profile["a"], profile["b"]) == pytest.approx((2 / 65435, (6 / 65435) ** 2))
    (wrong,) = run("denoise", "in.tif", *SHEET, "--gain=0.5", *FAST, "--json").lines[0]["diagnostics"][:1]
    assert (wrong["code"], wrong["option"]) == ("model_too_weak", "--gain")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--gain=2"], "--read-noise"),
        (["--read-noise=2"], "--gain"),
        (["--gain=0", "--read-noise=2"], "DN per electron"),
        (["--gain=2", "--read-noise=-1"], "electrons"),
        ([*SHEET, *NOISE], "each give the model"),
        ([*SHEET, "--response=srgb"], "linear"),
        (["--dims=4"], "--dims"),
        (["--noise-map=map.png"], ".tif"),
        (["--noise-map=in.denoised.tif"], "both be written"),
    ],
)
def test_wrong_usage(arguments, words):
    tifffile.imwrite("in.tif", counts(RAMP))
    run("denoise", "in.tif", *arguments).assert_refused(2, words)


def read(name):
    return fits.getdata(name) if name.endswith(".fits") else tifffile.imread(name)


@pytest.mark.parametrize("pages", [(), (3,)])
@pytest.mark.parametrize(
    ("output", "noise_map", "units", "span"),
    [
        ("out.tif", "map.tif", [], 65435),
        ("out.tif", "map.fits", [], 65435),
        ("out.tif", "map.tif", ["--units=dn"], 1),
        ("out.fits", "map.tif", [], 1),
        ("out.fits", "map.fits", [], 1),
    ],
)
def test_the_noise_map_has_the_results_units_and_shape(pages, output, noise_map, units, span):
    truth = np.broadcast_to(RAMP, (*pages, *RAMP.shape))
    tifffile.imwrite("in.tif", counts(truth), **TIME_SERIES if pages else {})
    assert run("denoise", "in.tif", "-o", output, "--noise-map", noise_map, *units, *SHEET, *FAST).status == 0
    assert read(noise_map).shape == read(output).shape
    ratio = span * read(noise_map) / (2 * np.sqrt(truth + 9))
    assert abs(ratio.mean() - 1) < 0.005 and ratio.std() < 0.02
    assert run("denoise", ".", "-o", "next/", *FAST, "--json").statuses == {"in.tif": "done"}


@pytest.mark.parametrize(
    ("output", "shape"),
    [(["out.tif"], (2, 32, 48)), (["out.tif", "--channels=R"], (32, 48)), (["out.dng"], (64, 96))],
)
def test_a_raws_noise_map(output, shape):
    make_raws("in.dng")
    assert run("declip", "in.dng", "-o", *output, "--noise-map=map.tif", *NOISE, *FAST).status == 0
    sigmas = tifffile.imread("map.tif")
    assert sigmas.shape == shape
    assert sigmas.min() > 0.017 and sigmas.max() <= 0.0044**0.5 + 1e-6


@pytest.mark.parametrize("model", [SHEET, ()], ids=["given", "estimated"])
def test_a_merges_noise_map_is_its_means(model):
    for seed in range(4):
        tifffile.imwrite(f"{seed}.tif", counts(RAMP, seed))
    options = "--no-denoise", "--units=dn", "--noise-map=map.tif", *model
    assert run("merge", ".", "-o", "out.tif", *options).status == 0
    assert ((read("out.tif") - 100 - 2 * RAMP) / read("map.tif")).std() == pytest.approx(1, abs=0.05)


def test_a_denoised_file_has_no_noise_to_map_and_an_input_is_never_replaced():
    tifffile.imwrite("in.tif", counts(RAMP))
    run("denoise", "in.tif", *FAST)
    run("declip", "in.denoised.tif", "--noise-map=map.tif").assert_refused(1, "noisy original")
    run("denoise", "in.tif", "--noise-map=in.tif", "--overwrite").assert_refused(1, "never replaced")
