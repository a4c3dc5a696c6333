from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import clipdenoise
from benchmarks.cases import known, work_on
from benchmarks.data import picture, psnr
from benchmarks.faint import PEAKS, SENSOR, SKY, StarField, best_blur, cells, star_field
from clipdenoise.denoising.postfilters import few_photons, stars
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise, simulated_spectrum
from tests.estimation.scenes import LAYOUTS, coloured

COUNTS = NoiseModel(1, 0, 0, 1e4)


def restored(clean, noisy, layout=MONOCHROME, model=SENSOR, spectrum=None, *, strength=1, threads=1):
    """After a filter that gave `clean`, whatever the samples."""
    profile = replace(known(model, layout.names), spectrum=spectrum)
    work = work_on(Frame(noisy, layout), profile, strength=strength, threads=threads)
    work.clean = clean.astype(np.float32)
    if few_photons.mixture_share(work):
        few_photons.mix_with_blurs(work, lambda tile, _: np.full_like(tile, clean.mean()))
    stars.restore_stars(work)
    stars.restore_wide_stars(work)
    return work.clean


def field_in(layout, **options):
    field = star_field(**options)
    return StarField(*(np.dstack([each] * 3) for each in vars(field).values())) if layout is RGB else field


@pytest.mark.parametrize("layout", [MONOCHROME, RGGB], ids=["mono", "bayer"])
@pytest.mark.parametrize("preset", ["fast", "standard"])
def test_stars_keep_their_flux_blind(layout, preset):
    field = star_field()
    result = clipdenoise.denoise(Frame(add_noise(field.truth, SENSOR), layout, is_raw=True), preset=preset)
    for peak, least in zip(PEAKS, (0.75, 0.9, 0.95), strict=True):
        assert least < field.kept(result, peak) < 2 - least
    # The refiner can keep a sample or two of a peak in the noise.
    assert field.false_stars(result) <= (0 if preset == "fast" else 2)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("width, peak", [(0.9, 8), (2, 4), (4.5, 1.5)])
def test_lost_stars_of_any_width_come_back_in_every_layout(layout, width, peak):
    field = field_in(layout, side=384, width=width, peaks=(peak,))
    result = restored(np.full_like(field.truth, SKY), add_noise(field.truth, SENSOR), layout)
    assert field.kept(result, peak) == pytest.approx(1, abs=0.15)


def test_a_star_keeps_its_colour():
    light = coloured(star_field(peaks=(16,)).truth - SKY, RGGB)
    result = restored(np.full_like(light, SKY), add_noise(SKY + light, SENSOR), RGGB) - SKY
    for _, index in RGGB.sites():
        assert result[index].sum() == pytest.approx(light[index].sum(), rel=0.06)


@pytest.mark.parametrize(
    "level, model, spectrum",
    [
        (SKY, SENSOR, None),
        (2.5, COUNTS, None),
        (SKY, SENSOR, simulated_spectrum(1.0)),
        (SKY, SENSOR, simulated_spectrum(banding=(0.5, 0.5))),
    ],
    ids=["white", "skewed", "grain", "banding"],
)
@pytest.mark.parametrize("layout", [MONOCHROME, RGGB], ids=["mono", "bayer"])
def test_an_empty_sky_stays_empty(level, model, spectrum, layout):
    sky = np.full((1000, 1000), level, np.float32)
    assert np.array_equal(restored(sky, add_noise(sky, model, 0, spectrum), layout, model, spectrum), sky)


def test_warm_pixels_are_seldom_taken_for_stars():
    sky = np.full((400, 400), SKY, np.float32)
    noisy = add_noise(sky, SENSOR)
    noisy[10::20, 10::20] += 8 * SENSOR.sigma(SKY)
    assert np.mean(restored(sky, noisy)[10::20, 10::20] > SKY) < 0.15


def test_a_saturated_star_is_left_to_the_highlights():
    model, truth = replace(SENSOR, clip_high=2 * SKY), star_field(96, peaks=(40,)).truth
    clean = gaussian_filter(truth, 0.5).clip(max=2 * SKY).astype(np.float32)
    assert np.array_equal(restored(clean, add_noise(truth, model), model=model), clean)


@pytest.mark.parametrize("peak", [0.05, 0.3, 1])
def test_few_photons_beat_the_best_blur_and_keep_their_light(peak):
    truth = peak * cells(320)
    counts = np.random.default_rng(0).poisson(truth).astype(np.uint16)
    result = clipdenoise.denoise(counts)
    assert psnr(result, truth) > best_blur(counts, truth)
    assert result[truth > 0.9 * peak].mean() > 0.7 * peak
    assert result.mean() == pytest.approx(counts.mean(), rel=0.02)


@pytest.mark.parametrize("name", ["bayer", "xtrans", "rgb"])
def test_few_photons_beat_the_best_blur_in_colour_and_with_read_noise(name):
    layout, model = LAYOUTS[name], NoiseModel(1, 0.05, clip_high=1e4)
    truth = coloured(0.4 * cells(240), layout)
    noisy = add_noise(truth, model)
    result = clipdenoise.denoise(Frame(noisy, layout), known(model, layout.names), preset="fast")
    assert psnr(result, truth) > best_blur(noisy, truth, layout) + 0.3


def test_a_bright_object_among_few_photons_neither_blurs_nor_spills():
    truth = 0.2 * cells(256)
    truth[100:140, 100:140] = 200
    result = restored(np.where(truth > 1, truth, 0.05), add_noise(truth, COUNTS), model=COUNTS)
    assert result[100:140, 100:140] == pytest.approx(200)
    assert result[truth < 1].max() < 1.2


def test_strength_widens_the_blurs():
    truth = 0.2 * cells(192)
    noisy, flat = add_noise(truth, COUNTS), np.full_like(truth, truth.mean())
    steps = [np.diff(restored(flat, noisy, model=COUNTS, strength=each)).std() for each in (0.5, 1, 2)]
    assert steps[0] > 1.3 * steps[1] > 1.3**2 * steps[2]


def test_neither_threads_nor_tiles_show(monkeypatch):
    field = star_field(300)
    for truth, model in ((field.truth, SENSOR), (0.3 * cells(300), COUNTS)):
        noisy, flat = add_noise(truth, model), np.full_like(truth, np.median(truth))
        whole = restored(flat, noisy, RGGB, model)
        with monkeypatch.context() as patch:
            patch.setattr(few_photons, "APPLIED", 100)
            patch.setattr("clipdenoise.frame.tiles.BAND_SAMPLES", 64 * 300)
            parts = [restored(flat, noisy, RGGB, model, threads=threads) for threads in (1, 3)]
        assert np.array_equal(*parts)
        assert np.abs(parts[0] - whole).max() < 0.01 * truth.max()


@pytest.mark.filterwarnings("error")
@settings(max_examples=25, deadline=None)
@given(
    st.integers(16, 130),
    st.integers(16, 130),
    st.sampled_from(list(LAYOUTS.values())),
    st.sampled_from([0, 0.01, 1, 50]),
    st.sampled_from([COUNTS, NoiseModel(0, 1), NoiseModel(1, -0.5), NoiseModel(1, 1, 0, 4)]),
)
def test_any_frame_stays_finite_and_within_its_clip_levels(height, width, layout, level, model):
    truth = coloured(np.full((height, width), level, np.float32), layout)
    truth[::13, ::15] += 30 * level
    noisy = add_noise(truth, model)
    result = restored(np.full_like(noisy, np.median(noisy)), noisy, layout, model)
    assert np.isfinite(result).all()
    assert model.clip_low <= result.min() and result.max() <= model.clip_high


def test_a_real_confocal_frame_loses_nothing():
    noisy, mean = (picture(f"microscopy/confocal_fish_{name}.png") for name in ("noisy", "mean50"))
    assert psnr(clipdenoise.denoise(noisy), mean) > 32.6
