import hashlib
import os
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import clipdenoise
from benchmarks import refiner
from benchmarks.cases import CROSSTALK, SENSITIVITY, denoise_known, known, kodak_mosaic
from benchmarks.data import PAPER_NOISE, picture, pictures, psnr
from benchmarks.sensors import LAYOUTS
from clipdenoise.denoising.filters.refiner import network_for, networks
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, RGGB, Frame
from clipdenoise.io.fields.colour import IDEAL_FILTERS
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.response import linearize
from clipdenoise.simulation.drawing import add_noise, simulated_spectrum

MODEL = NoiseModel(0.004, 0.0004, 0, 1)


@cache
def scene():
    crops = [picture(f"pictures/kodak/kodim{number:02}.png")[100:261, 200:311] for number in (2, 7, 11)]
    return linearize(np.hstack(crops), "srgb") @ CROSSTALK.T * SENSITIVITY


def seen_through(layout):
    light = np.empty(scene().shape[: 2 if layout.pattern else 3])
    for name, index in layout.sites():
        light[index] = (scene() @ IDEAL_FILTERS["G" if layout is MONOCHROME else name[0]])[index[:2]]
    return light


def denoised(light, layout, **options):
    frame = Frame(add_noise(light, MODEL), layout)
    return clipdenoise.denoise(frame, known(MODEL, layout.names), threads=1, **options)


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("RGGB", 0.6),
        ("BGGR", 0.6),
        ("GRBG", 0.6),
        ("GBRG", 0.6),
        ("mono", 0.2),
        ("RGB", 0.1),
        ("CMYG", 0.05),
        ("quad", 0.1),
        ("X-Trans", 0.3),
    ],
)
@pytest.mark.slow
def test_it_beats_bm3d_alone_and_keeps_each_planes_mean(name, least):
    layout = LAYOUTS[name]
    light = seen_through(layout)
    alone, refined = (denoised(light, layout, refine=refine).data for refine in (False, True))
    truth = MODEL.clipped_mean(light)
    assert psnr(refined, truth) - psnr(alone, truth) > least
    for plane in layout.names:
        sites = [index for name, index in layout.sites() if name == plane]
        found, wanted = (sum(each[index].sum() for index in sites) for each in (refined, alone))
        assert found == pytest.approx(wanted, rel=0.005)


@pytest.mark.slow
def test_the_gains_hold_on_whole_pictures_with_the_noise_estimated():
    assert refiner.blind_psnr([kodak_mosaic(n) for n in (1, 4, 7, 10)], RGGB, 0.004, 0.0004) > 37.48
    assert refiner.blind_psnr(pictures("pictures/bsd")[::5], MONOCHROME, 0.02, 0.002) > 27.35
    assert refiner.phone_gain() > 13.55


def test_exactly_repeating_patterns_are_not_harmed():
    chart = picture("pictures/testpat1024.tiff")[256:768, 256:768]
    alone, refined = (denoise_known(chart, PAPER_NOISE["S2"], refine=refine) for refine in (False, True))
    assert psnr(clipdenoise.declip(refined), chart) > psnr(clipdenoise.declip(alone), chart)


def test_strength_means_what_it_does_to_bm3d():
    light = seen_through(RGGB)
    noisy = add_noise(light, MODEL)
    alone, refined = (
        [np.std(noisy - denoised(light, RGGB, strength=s, refine=refine).data) for s in (0.01, 0.5, 1, 2, 4)]
        for refine in (False, True)
    )
    assert np.all(np.diff(refined) > 0)
    assert refined == pytest.approx(alone, rel=0.12, abs=0.002)


@pytest.mark.parametrize("shape", [(16, 16), (17, 301)])
@pytest.mark.parametrize("mosaic", [False, True])
def test_tiny_frames_are_cleaned(shape, mosaic):
    result = denoise_known(np.full(shape, 0.3), MODEL, mosaic=mosaic).data
    assert np.sqrt(np.mean((result - 0.3) ** 2)) < 0.2 * MODEL.sigma(0.3)


def test_the_record_names_the_weights_that_were_used():
    def used(**options):
        return denoise_known(np.full((32, 32), 0.3), MODEL, **options).record.settings["refiner"]

    digest = hashlib.sha256((networks.FOLDER / "bayer.onnx").read_bytes()).hexdigest()
    assert used(mosaic=True) == used(mosaic=True, preset="best") == f"bayer-{digest[:12]}"
    assert used().startswith("monochrome-")
    assert used(refine=False) is used(preset="fast") is used(filter="bilateral") is None


def test_it_stays_out_where_it_would_do_harm():
    assert network_for(RGGB, simulated_spectrum(0.4, (0.5, 0))) == "bayer"
    assert network_for(RGGB, simulated_spectrum(0.6)) is None
    assert network_for(MONOCHROME, simulated_spectrum(0.6)) == "monochrome"
    assert network_for(MONOCHROME, simulated_spectrum(1)) is None
    assert network_for(LAYOUTS["X-Trans"], None) == network_for(parse_cfa("RGBG"), None) == "mosaic"


@pytest.mark.parametrize("width", [0.35, 0.4, 0.45, 0.5, 0.6, 0.7, 0.8, 0.9])
@pytest.mark.parametrize("name", ["mono", "RGGB", "X-Trans"])
@pytest.mark.slow
def test_it_fades_out_before_any_correlation_makes_it_lose(name, width):
    layout, spectrum = LAYOUTS[name], simulated_spectrum(width)
    light, profile = seen_through(layout), replace(known(MODEL, layout.names), spectrum=spectrum)
    frame = Frame(add_noise(light, MODEL, 0, spectrum), layout)
    alone, refined = (clipdenoise.denoise(frame, profile, refine=refine) for refine in (False, True))
    assert psnr(refined, MODEL.clipped_mean(light)) > psnr(alone, MODEL.clipped_mean(light)) - 0.1


def test_the_weights_are_small():
    assert 0 < sum(path.stat().st_size for path in networks.FOLDER.glob("*.onnx")) < 5e6


def test_a_broken_installation_gets_one_line_with_the_way_out(monkeypatch):
    with pytest.raises(ClipdenoiseError, match=r"absent\.onnx cannot be read.*--no-refine"):
        networks.load("absent")
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    networks._session.cache_clear()
    with pytest.raises(ClipdenoiseError, match=r"onnxruntime does not load.*--no-refine"):
        networks.load("bayer")


def test_telemetry_is_off_before_the_runtime_loads(tmp_path):
    (tmp_path / "onnxruntime.py").write_text(
        "import os, sys\nsys.exit(os.environ.get('ORT_DISABLE_TELEMETRY'))"
    )
    environment = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    code = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n"
        "from clipdenoise.denoising.filters.refiner import networks; networks.load('bayer')"
    )
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert run.stderr == "1\n"
