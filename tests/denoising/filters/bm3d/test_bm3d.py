import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import clipdenoise
from benchmarks.data import psnr
from benchmarks.quality import grey_psnr
from clipdenoise.denoising.filters.bm3d import FILTER
from clipdenoise.denoising.filters.interface import Context
from clipdenoise.frame import RGB, RGGB
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.runtime.compiler import has_wide_vectors
from clipdenoise.settings import PRESETS


def rings(side):
    radius = np.hypot(*np.mgrid[:side, :side])
    return 0.5 + 0.3 * np.sign(np.sin(radius / 7)) * np.exp(-radius / side)


def noisy(clean, sigma=0.1):
    return clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


@pytest.mark.parametrize(("preset", "target"), [("fast", 29.4), ("standard", 29.92), ("best", 30.05)])
def test_set12(preset, target):
    assert grey_psnr(lambda image, sigma: clipdenoise.bm3d(image, sigma, preset=preset)) >= target


@pytest.mark.reference
def test_it_is_as_good_as_the_authors_package():
    package = pytest.importorskip("bm3d")
    clean = rings(128)
    assert (
        psnr(clipdenoise.bm3d(noisy(clean), 0.1), clean) > psnr(package.bm3d(noisy(clean), 0.1), clean) - 0.3
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_threads_change_nothing(preset):
    image = noisy(rings(530))[:300]
    one, *more = (clipdenoise.bm3d(image, 0.1, preset=preset, threads=threads) for threads in (1, 2, 5))
    assert all(np.array_equal(one, other) for other in more)


@pytest.mark.slow
def test_a_plain_cpu_gives_the_same_picture(tmp_path):
    image = np.clip(noisy(rings(100) * 1.3), 0, 1)
    np.save(tmp_path / "noisy.npy", image)
    # The other process also takes the way through the transforms that this CPU does not.
    script = f"""
import clipdenoise, numpy, clipdenoise.denoising.filters.bm3d.shrinkage as shrinkage
shrinkage.has_wide_vectors = lambda: {not has_wide_vectors()}
numpy.save("out", clipdenoise.denoise(numpy.load("noisy.npy"), noise=(0, 0.01)))
"""
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | plain, check=True)
    assert np.array_equal(np.load(tmp_path / "out.npy"), clipdenoise.denoise(image, noise=(0, 0.01)))


@given(st.integers(16, 70), st.integers(16, 300), st.floats(-1000, 1000), st.sampled_from(PRESETS))
def test_a_constant_of_any_size_stays(height, width, level, preset):
    result = clipdenoise.bm3d(np.full((height, width), level), 0.5, preset=preset)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, np.full((height, width), level), rtol=1e-5, atol=1e-6)


def test_units_do_not_matter_and_the_input_is_kept():
    image = noisy(rings(64)).astype(np.float32)
    kept = image.copy()
    assert np.array_equal(clipdenoise.bm3d(image * 256, 25.6) / 256, clipdenoise.bm3d(image, 0.1))
    assert np.array_equal(image, kept)


def test_no_coarse_blotches_remain_in_heavy_noise():
    noise = noisy(np.zeros((384, 384)), 1)
    blotches = [ndimage.gaussian_filter(each, 8).std() for each in (clipdenoise.bm3d(noise, 1), noise)]
    assert blotches[0] < 0.7 * blotches[1]


def test_knowing_the_spectrum_pays():
    clean, taps = 10 * rings(160), np.outer([1, 2, 1], [1, 2, 1]) / 6
    image = (clean + ndimage.convolve(noisy(0 * clean, 1), taps)).astype(np.float32)
    spectrum = Spectrum.from_lags(ndimage.convolve(np.pad(taps, 1), taps, mode="constant"))
    white, known = (
        psnr(FILTER.apply(image.copy(), Context(spectrum=each)), clean) for each in (None, spectrum)
    )
    assert known > white + 3


def test_colour_channels_help_each_other():
    clean = 10 * rings(96)[..., None] + [1, 2, 3]
    image = noisy(clean, 1).astype(np.float32)
    apart = np.dstack([clipdenoise.bm3d(image[..., channel], 1) for channel in range(3)])
    assert psnr(FILTER.apply(image, Context(layout=RGB)), clean) > psnr(apart, clean) + 1


def test_progress_rises_to_one():
    seen = []
    FILTER.apply(np.zeros((500, 300), np.float32), Context(layout=RGGB, preset="best", progress=seen.append))
    assert seen == sorted(seen)
    assert seen[-1] == 1


@pytest.mark.parametrize(
    ("image", "sigma", "options", "cause"),
    [
        (np.zeros((32, 32)), 0, {}, "sigma"),
        (np.zeros((32, 32)), np.nan, {}, "sigma"),
        (np.ones((32, 32)), 1e-30, {}, "sigma"),
        (np.zeros((32, 32, 3)), 1, {}, "2-D"),
        (np.zeros((4, 32)), 1, {}, "too small"),
        (np.full((32, 32), np.nan), 1, {}, "NaN"),
        (np.zeros((32, 32)), 1, {"preset": "quick"}, "preset"),
        (np.zeros((32, 32)), 1, {"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_name_the_cause(image, sigma, options, cause):
    with pytest.raises(clipdenoise.ClipdenoiseError, match=cause):
        clipdenoise.bm3d(image, sigma, **options)
