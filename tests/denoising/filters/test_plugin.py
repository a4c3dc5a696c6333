import re
import shlex
import sys

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import clipdenoise
from benchmarks.data import psnr
from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.plugin import plugin_filter
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from tests.running import ROOT, make_raws, run

NOISY = add_noise(np.full((32, 40), 20.0), NoiseModel(0, 1))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder that is not on the import path, as for the installed command."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry not in ("", ".")])
    return tmp_path


def test_by_name_or_as_a_callable_it_equals_a_direct_call_even_across_tiles():
    noisy = add_noise(np.zeros((20, 2100)), NoiseModel(0, 1))
    for function in ("scipy.ndimage:gaussian_filter", gaussian_filter):
        result = plugin_filter(function).apply(noisy, Context(strength=3, threads=2))
        np.testing.assert_array_equal(result, gaussian_filter(noisy, 3))


def test_it_gets_unit_noise_at_every_level_and_the_strength():
    calls = []

    def spy(image, sigma):
        calls.append((image.std(axis=1), sigma))
        return image

    ramp = np.linspace(0.05, 0.8, 16)[:, None] * np.ones(1000)
    noisy = add_noise(ramp, NoiseModel(0.004, 0.0001))
    clipdenoise.denoise(noisy, noise=(0.004, 0.0001), spectrum="white", filter=spy, strength=1.5)
    [(sigmas, sigma)] = calls
    np.testing.assert_allclose(sigmas, 1, atol=0.1)
    assert sigma == 1.5


def test_it_may_overwrite_its_input():
    noisy = NOISY.copy()
    result = plugin_filter(lambda image, sigma: np.add(image, 1, out=image)).apply(noisy, Context())
    np.testing.assert_array_equal([noisy, result], [NOISY, NOISY + 1])


def fail(image, sigma):
    raise ValueError("first line\nsecond line")


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (fail, r"'fail' failed \(ValueError: first line second line\)"),
        (lambda image: image, "TypeError.*function.image, sigma"),
        (lambda image, sigma: sys.exit(0), "SystemExit"),
        (lambda image, sigma: None, "returned NoneType"),
        (lambda image, sigma: image * 1j, "array of complex"),
        (lambda image, sigma: image.T, r"shape \(40, 32\) for \(32, 40\)"),
        (lambda image, sigma: image.mean(), r"shape \(\)"),
        (lambda image, sigma: image * np.nan, "NaN"),
        (lambda image, sigma: np.full(image.shape, 1e300), "infinite"),
        (lambda image, sigma: image.clip(0, 1), "limits values to 1"),
    ],
)
def test_a_faulty_function_gets_one_line(function, cause):
    with pytest.raises(ClipdenoiseError, match=cause) as refusal:
        plugin_filter(function).apply(NOISY, Context())
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("bm4d", "MODULE:FUNCTION"),
        ("a/b.py:smooth", "MODULE:FUNCTION"),
        ("nowhere:smooth", "No module named 'nowhere'"),
        ("math:smooth", "no attribute 'smooth'"),
        ("math:pi", "cannot be called"),
        ("broken:smooth", "SyntaxError"),
        (3, "cannot be called"),
    ],
)
def test_a_wrong_name_is_a_usage_error(folder, name, cause):
    (folder / "broken.py").write_text("def smooth(:")
    with pytest.raises(UsageError, match=cause):
        plugin_filter(name)


def test_an_installed_module_leaves_the_working_folder_off_the_path(folder):
    plugin_filter("scipy.ndimage:gaussian_filter")
    assert str(folder) not in sys.path


def test_a_profile_cannot_name_a_filter(folder):
    (folder / "planted.py").write_text("open('ran', 'w').close()\nsmooth = None")
    noisy = add_noise(np.linspace(0.1, 0.8, 128) * np.ones((128, 1)), NoiseModel(0.004, 0.0004))
    profile = clipdenoise.estimate(noisy).to_dict()
    planted = {**profile, "filter": "planted:smooth", "settings": {"filter": "planted:smooth"}}
    np.testing.assert_array_equal(clipdenoise.denoise(noisy, planted), clipdenoise.denoise(noisy, profile))
    assert not (folder / "ran").exists()


def test_the_examples_of_the_manual(folder):
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8").partition("## Filters")[2]
    module, command, script = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    (folder / "nlmeans.py").write_text(module)
    make_raws("noisy.dng", size=(256, 192))

    assert run(*shlex.split(command)[1:], "--channels", "mosaic").status == 0
    names = {}
    sys.path.append(str(folder))
    exec(script, names)

    np.testing.assert_array_equal(clipdenoise.read("smooth.tif"), names["clean"])
    noisy = clipdenoise.read("noisy.dng")
    ours = clipdenoise.denoise(noisy).data
    assert psnr(names["clean"], ours) > psnr(noisy, ours) + 4
