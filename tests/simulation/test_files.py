import re
import shlex
import subprocess
import sys
import tracemalloc
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rawpy
import tifffile

import clipdenoise
from benchmarks.data import PAPER_NOISE, psnr
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.noise.response import linearize
from clipdenoise.simulation import scenes
from clipdenoise.simulation.drawing import add_noise
from clipdenoise.simulation.files import simulate_file

SAMPLES = Path(__file__).parents[2] / "sample_raws"
README = (SAMPLES / "README.md").read_text()
NOISE, FAINT = (0.004, 0.0004), (0, 1e-12)


@pytest.fixture
def png(tmp_path):
    def write(values):
        imagecodecs.imwrite(tmp_path / "clean.png", np.asarray(values, np.uint8))
        return tmp_path / "clean.png"

    return write


def test_a_grey_picture_to_tiff_is_the_papers_experiment(png, tmp_path):
    codes = np.tile(np.arange(256), (64, 1))
    simulate_file(png(codes), tmp_path / "x.tif", noise=NOISE, seed=5)
    noisy = tifffile.imread(tmp_path / "x.tif")
    assert noisy == pytest.approx(add_noise(codes / 255, PAPER_NOISE["S1"], 5), abs=1e-6)
    assert (noisy.min(), noisy.max()) == (0, 1)


@pytest.mark.parametrize("cfa", [None, "BGGR", "GRBG", "GBRG"])
def test_libraw_reads_the_colours_and_the_variance_that_were_asked_for(png, tmp_path, cfa):
    simulate_file(png(np.full((300, 400, 3), (51, 153, 0))), tmp_path / "x.dng", noise=NOISE, cfa=cfa)
    with rawpy.imread(str(tmp_path / "x.dng")) as raw:
        black = raw.black_level_per_channel[0]
        values = (raw.raw_image_visible.astype(float) - black) / (raw.white_level - black)
        colours = np.array(list(raw.color_desc.decode()))[raw.raw_colors_visible]
    assert "".join(colours[:2, :2].flat) == (cfa or "RGGB")
    for colour, level in zip("RGB", (0.2, 0.6, 0), strict=True):
        assert values[colours == colour].mean() == pytest.approx(level, abs=0.001)
        assert values[colours == colour].var() == pytest.approx(NOISE[0] * level + NOISE[1], rel=0.03)


@pytest.mark.parametrize("cfa", ["RGGB", "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG", "none"])
def test_a_scene_develops_to_its_own_colours(tmp_path, cfa):
    simulate_file(None, tmp_path / "x.dng", noise=FAINT, scene="chart", size=(780, 520), cfa=cfa)
    with rawpy.imread(str(tmp_path / "x.dng")) as raw:
        developed = raw.postprocess(use_camera_wb=True, no_auto_bright=True, gamma=(1, 1), output_bps=16)
    patches = np.s_[63:200:61, 53:380:61]
    assert developed[patches] / 65535 == pytest.approx(
        scenes.paint_scene("chart", 780, 520)[patches], abs=0.01
    )


@pytest.mark.parametrize(
    ("shape", "name", "cfa", "planes"),
    [
        ((40, 50), "x.tif", None, "Y"),
        ((40, 50), "x.dng", None, "R G1 G2 B"),
        ((40, 50), "x.dng", "none", "Y"),
        ((41, 51, 3), "x.tif", None, "R G B"),
        ((41, 51, 3), "x.tif", "RGGB", "R G1 G2 B"),
        ((41, 51, 3), "x.dng", "CYGM", "C M Y G"),
    ],
)
def test_the_file_holds_the_whole_picture_and_the_true_model(png, tmp_path, shape, name, cfa, planes):
    facts = simulate_file(png(np.full(shape, 99)), tmp_path / name, noise=NOISE, cfa=cfa)
    frame = clipdenoise.read(tmp_path / name)
    assert frame.data.shape[:2] == shape[:2] == (facts["height"], facts["width"])
    assert frame.layout.names == tuple(planes.split())
    assert frame.record.stage == "simulated"
    assert {(plane["a"], plane["b"]) for plane in frame.record.profile["planes"].values()} == {NOISE}
    assert not frame.metadata.noise_reduced


def test_a_curve_is_undone_for_the_noise_and_comes_back_in_a_tiff_only(png, tmp_path):
    for name in "x.tif", "x.dng":
        simulate_file(png(np.full((200, 200), 128)), tmp_path / name, noise=NOISE, response="srgb")
    tiff, dng = (clipdenoise.read(tmp_path / name).data for name in ("x.tif", "x.dng"))
    assert np.abs(linearize(tiff, "srgb") - dng).max() < 1e-4
    assert dng.mean() == pytest.approx(0.2159, abs=0.001)


def test_grain_and_banding_are_drawn_and_recorded(png, tmp_path):
    clean = png(np.full((400, 200), 128))
    facts = simulate_file(clean, tmp_path / "x.tif", noise=NOISE, grain=1)
    noisy = tifffile.imread(tmp_path / "x.tif")
    assert np.corrcoef(noisy[1:].flat, noisy[:-1].flat)[0, 1] == pytest.approx(np.exp(-1 / 4), abs=0.02)
    assert facts["profile"]["spectrum"]
    facts = simulate_file(clean, tmp_path / "x.tif", noise=NOISE, banding=(1, 0))
    noisy = tifffile.imread(tmp_path / "x.tif")
    assert noisy.mean(1).var() / noisy.var() == pytest.approx(0.5, rel=0.15)
    assert facts["profile"]["spectrum"]["rows"] == 1


def test_a_mosaic_keeps_its_own_pattern(tmp_path):
    simulate_file(None, tmp_path / "a.dng", noise=FAINT, size=(60, 40), cfa="GBRG")
    simulate_file(tmp_path / "a.dng", tmp_path / "b.dng", noise=NOISE)
    assert clipdenoise.read(tmp_path / "b.dng").layout == clipdenoise.read(tmp_path / "a.dng").layout
    with pytest.raises(ClipdenoiseError, match="pattern of its own"):
        simulate_file(tmp_path / "a.dng", tmp_path / "c.dng", noise=NOISE, cfa="RGGB")


def test_a_large_scene_repeats_in_little_more_memory_than_its_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(scenes, "MAX_PAINTED", 60_000)
    tracemalloc.start()
    simulate_file(None, tmp_path / "x.tif", noise=FAINT, size=(3600, 2400))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    data = tifffile.imread(tmp_path / "x.tif")
    assert peak < 2 * data.nbytes
    assert np.abs(data[:400, :600] - data[-400:, -600:]).max() < 1e-4


@pytest.mark.parametrize("scene", scenes.SCENES)
@pytest.mark.parametrize("size", [(16, 16), (17, 900), (901, 16), (300, 200)])
def test_scenes_fill_any_shape(scene, size):
    light = scenes.paint_scene(scene, *size)
    assert light.shape == (size[1], size[0], 3)
    assert 0 < light.min() < light.max() < 10


@pytest.mark.parametrize(
    "options",
    [
        {"noise": (-1, 0)},
        {"seed": -1},
        {"scene": "beach"},
        {"size": (8, 100)},
        {"size": (10**5, 10**5)},
        {"cfa": "RG"},
        {"grain": 9},
        {"response": "srgb"},
        {"clean": Path("any.png"), "size": (64, 64)},
    ],
)
def test_impossible_options_are_refused_and_leave_nothing(tmp_path, options):
    with pytest.raises(UsageError):
        simulate_file(**{"clean": None, "target": tmp_path / "x.dng", "noise": NOISE, **options})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("noise", [(1e-30, 0), (1e300, 1e300), (0.01, -0.005)])
def test_extreme_noise_gives_a_finite_picture(tmp_path, noise):
    simulate_file(None, tmp_path / "x.tif", noise=noise, size=(48, 32))
    assert np.isfinite(tifffile.imread(tmp_path / "x.tif")).all()


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.dng")), ids=lambda path: path.name)
def test_the_samples_are_what_their_readme_says(tmp_path, sample):
    command = re.search(rf"^clipdenoise simulate -o {sample.name} .*", README, re.M)[0]
    subprocess.run([sys.executable, "-m", *shlex.split(command)], cwd=tmp_path, check=True)
    stored, remade = clipdenoise.read(sample), clipdenoise.read(tmp_path / sample.name)
    assert np.array_equal(stored.data, remade.data)
    a, b = map(float, re.search(rf"`{sample.name}` \| (\S+) \| (\S+)", README).groups())
    assert (stored.record.profile["a"], stored.record.profile["b"]) == (a, b)
    assert np.mean(stored.data == 1) > 0.002


def test_the_lamps_shade_comes_back_from_past_the_clip_level():
    shade = np.s_[220:300:2, 341:410:2]
    truth = scenes.paint_scene("lamp", 1200, 800)[shade] @ [0.1, 0.74, 0.16]
    declipped = clipdenoise.declip(clipdenoise.denoise(clipdenoise.read(SAMPLES / "lamp.dng"))).data[shade]
    assert truth.mean() > 1.08
    assert psnr(declipped, truth) > psnr(np.minimum(truth, 1), truth) + 6
