"""`dims=3`, judged by what is measured on the result."""

import gc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from scipy.stats import poisson

import clipdenoise
from benchmarks.correlated import two_photon_gain
from benchmarks.movies import KINDS, Calcium, Spots, drifting, exposed, gain_db, particles
from benchmarks.sequences import both_ways, photographs, random_gain
from clipdenoise.arrays import as_stack
from clipdenoise.diagnostics import Code
from clipdenoise.pipeline import sequences
from clipdenoise.pipeline.driver import process
from clipdenoise.settings import Settings
from clipdenoise.work import Work

pytestmark = pytest.mark.filterwarnings("ignore::clipdenoise.ClipdenoiseWarning")
KNOWN = {"noise": (1, 1), "preset": "fast"}


def texture(seed=0, side=160):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), 1.2)
    return 10 * np.exp(field / field.std() / 2)


def still(pages=12, seed=0, side=64):
    return np.tile(texture(seed, side), (pages, 1, 1))


def noisy(truth, seed=0):
    return exposed(truth, np.random.default_rng(seed))


def gain(samples, truth, axes="TYX", **options):
    alone, joint = both_ways(samples, axes, **KNOWN | options)
    return gain_db(joint, alone, truth)


@pytest.mark.slow
def test_a_calcium_movie_keeps_its_traces():
    rng = np.random.default_rng(0)
    movies = [Calcium.drawn(rng) for _ in range(3)]
    samples = [exposed(each.truth, rng, 0.5) for each in movies]
    results = [clipdenoise.denoise(each, dims=3) for each in samples]
    assert gain_db(results[0], clipdenoise.denoise(samples[0]), movies[0].truth) > 7
    rows = list(map(Calcium.figures, movies, results))
    mean = {key: np.mean([row[key] for row in rows]) for key in rows[0]}
    assert mean["cells error"] <= 0.027 and mean["spines error"] <= 0.052
    assert mean["cells small"] >= 0.85 and mean["spines small"] >= 0.7
    for kind in "cells", "spines":
        assert 0.92 <= mean[f"{kind} large"] <= 1.05
        assert max(row[f"{kind} early"] for row in rows) <= 1


@pytest.mark.slow
def test_silent_cells_stay_silent():
    rng = np.random.default_rng(1)
    movie = Calcium.drawn(rng, silent=8)
    samples = exposed(movie.truth, rng, 0.5)
    ours, raw = movie.figures(clipdenoise.denoise(samples, dims=3)), movie.figures(samples)
    assert ours["cells false"] < 0.25
    assert ours["spines false"] < 0.75 * raw["spines false"]


@pytest.mark.slow
def test_spots_in_depth_keep_their_flux():
    rng, kept, false = np.random.default_rng(0), [], []
    for _ in range(4):
        stack = Spots.drawn(rng)
        result = clipdenoise.denoise(exposed(stack.truth, rng, 1.6), axes="ZYX", dims=3)
        kept.append(stack.flux_kept(result))
        false.append(stack.false_spots(result))
    assert (np.mean(kept, 0) >= [0.75, 0.9, 0.95]).all() and np.max(kept) < 1.05
    assert np.mean(false) <= 1


@pytest.mark.parametrize("photons", [0.05, 0.5, 20])
@pytest.mark.slow
def test_an_empty_movie_gets_no_spots(photons):
    truth = np.full((24, 96, 96), photons)
    alone, joint = both_ways(exposed(truth, np.random.default_rng(0), 0.1), noise=(1, 0.01))
    assert gain_db(joint, alone, truth) > 0
    assert joint.max() - photons < max(alone.max() - photons, 0.5 * photons**0.5)


def test_a_photomultipliers_long_tail_makes_no_puncta():
    rng, truth = np.random.default_rng(0), still(20, side=128) ** 0.5
    results = both_ways(rng.gamma(rng.poisson(truth)))
    alone, joint = (np.sum(each - np.median(each, 0) > np.sqrt(2 * truth.mean())) for each in results)
    assert joint < min(0.02 * alone, 20)


def test_the_real_two_photon_movie_beats_a_gaussian():
    assert two_photon_gain(dims=3) > 15


@pytest.mark.parametrize("shake", [0, 2])
def test_drift_and_shake_are_followed_and_each_page_stays_where_it_was(shake):
    shifts = np.outer(np.arange(20), [0.9, 1.2]) + np.random.default_rng(0).normal(0, shake, (20, 2))
    truth = drifting(texture(), shifts, 96)
    assert gain(noisy(truth), truth) > 3


@pytest.mark.parametrize("step", [1, 3, 8])
def test_free_particles_lose_nothing(step):
    truth = 50 * particles(np.random.default_rng(0), 12, 96, step)
    assert gain(noisy(truth), truth, preset="standard") > -0.05


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_no_random_movie_loses(kind):
    photos = photographs()
    assert min(random_gain(kind, seed, photos) for seed in (100, 101)) > -0.1


def test_at_a_cut_a_flash_and_a_dropped_frame_no_page_loses():
    truth = np.concatenate([still(12), still(12, seed=1)])
    truth[5] *= 5
    samples = noisy(truth)
    samples[17] = truth[17] = 0
    alone, joint = both_ways(samples, **KNOWN)
    assert not joint[17].any()
    gains = [gain_db(joint[page], alone[page], truth[page]) for page in range(24) if page != 17]
    assert min(gains) > -0.1 and np.median(gains) > 0.3


@pytest.mark.slow
def test_the_gain_fades_evenly_as_pages_grow_unrelated():
    others, gains = np.array([texture(seed, 64) for seed in range(1, 13)]), []
    rng = np.random.default_rng(0)  # The same noise at each share, or it would make steps of its own.
    luck, read_noise = rng.random(others.shape), rng.normal(size=others.shape)
    for share in [*np.linspace(0, 0.35, 15), 0.5, 1]:
        truth = (1 - share) * still() + share * others
        gains.append(gain(np.float32(poisson.ppf(luck, truth) + read_noise), truth))
    assert gains[0] > 3 and abs(gains[-1]) < 0.1
    assert np.diff(gains).min() > -1.2 and np.diff(gains).max() < 0.1


def test_windows_leave_no_seams():
    truth = still(100)
    result = clipdenoise.denoise(noisy(truth), dims=3, **KNOWN)
    errors, steps = (np.square(each).mean((1, 2)) for each in (result - truth, np.diff(result, axis=0)))
    assert errors[16:-16].max() < 1.5 * errors[16:-16].min()
    assert steps.max() < 0.5 * errors.mean()


@pytest.mark.slow
def test_both_axes_beat_either():
    field = gaussian_filter(
        np.random.default_rng(0).normal(size=(8, 8, 48, 48)), (30, 3, 1.2, 1.2), mode="wrap"
    )
    samples = noisy(truth := 10 * np.exp(field / field.std() / 2))
    time, depth, both = (gain(samples, truth, axes) for axes in ("TRYX", "RZYX", "TZYX"))
    assert both > max(time, depth) + 0.5 and min(time, depth) > 0.5


@pytest.mark.parametrize("axes", ["TCYX", "CTYX", "RTYX"])
def test_channels_and_positions_stay_apart(axes):
    place = 1 - axes.index("T")
    first, second = noisy(still(6)), noisy(still(6, seed=1))
    together = clipdenoise.denoise(np.stack([first, second], place), axes=axes, dims=3, **KNOWN)
    np.testing.assert_allclose(
        together.take(1, place), clipdenoise.denoise(second, dims=3, **KNOWN), atol=1e-3
    )


@pytest.mark.parametrize("speed", [0, 1.5])
def test_colour_gains_and_keeps_its_balance(speed):
    shifts = np.outer(np.arange(12), [speed, 0])
    grey, tint = (drifting(texture(seed), shifts, 96) for seed in (0, 1))
    rgb = np.stack([grey + tint / 2, 3 * grey, grey], -1)
    mosaic = rgb[..., 1].copy()
    mosaic[:, ::2, ::2], mosaic[:, 1::2, 1::2] = rgb[:, ::2, ::2, 0], rgb[:, 1::2, 1::2, 2]
    for truth, axes, cfa in (rgb, "TYXS", None), (mosaic, "TYX", "RGGB"):
        alone, joint = both_ways(noisy(truth), axes, cfa=cfa, **KNOWN)
        assert gain_db(joint, alone, truth) > 1.5
        for site in np.s_[:, ::2, ::2], np.s_[:, 1::2, 1::2]:
            np.testing.assert_allclose(joint[site].mean((0, 1, 2)), truth[site].mean((0, 1, 2)), rtol=0.015)


def test_correlated_noise_and_banding():
    rng, truth = np.random.default_rng(0), still(side=128)
    grain = gaussian_filter(rng.normal(size=truth.shape), (0, 0.6, 0.6))
    for noise in 8 * grain / grain.std(), rng.normal(0, 8, truth.shape) + rng.normal(0, 3, (12, 128, 1)):
        assert gain(truth + noise, truth, noise=(0, 64), spectrum="correlated") > 2.5


@pytest.mark.parametrize("sigma", [1, 2, 4])
@pytest.mark.slow
def test_a_fixed_pattern_is_not_taken_for_detail(sigma):
    truth = gaussian_filter(still(16, side=96), (0, 6, 6))
    samples = noisy(truth) + np.random.default_rng(1).normal(0, sigma, (96, 96))
    assert gain(samples, truth, noise=None, preset="standard") > -0.1


def test_missing_samples_stay_missing():
    samples = noisy(truth := still())
    samples[np.random.default_rng(0).random(truth.shape) < 0.03] = samples[5, 20:40, 30:50] = np.nan
    alone, joint = both_ways(samples, **KNOWN)
    assert np.array_equal(np.isnan(joint), np.isnan(samples)) and gain_db(joint, alone, truth) > 3


def test_declipping_reaches_further():
    truth = still(16) / 16
    samples = np.clip(truth + np.random.default_rng(0).normal(0, 0.2, truth.shape), 0, 1)
    alone, joint = (clipdenoise.declip(each, noise=(0, 0.04)) for each in both_ways(samples, noise=(0, 0.04)))
    past = (truth > 1) & (truth < 1.2)
    assert gain_db(joint[past], alone[past], truth[past]) > 2
    assert abs((joint - truth)[past].mean()) < 0.06


@settings(max_examples=10)
@given(st.integers(2, 37), st.integers(16, 40), st.integers(16, 40))
@pytest.mark.slow
def test_any_shape_gives_the_same_on_any_threads(pages, height, width):
    samples = noisy(truth := still(pages)[:, :height, :width])
    one, two = (clipdenoise.denoise(samples, dims=3, threads=threads, **KNOWN) for threads in (1, 2))
    assert np.array_equal(one, two) and gain_db(one, samples, truth) > 1


def results(samples, axes):
    return process(as_stack(samples, axes, None), Settings(dims=3, **KNOWN), denoise=True, declip=False)


def test_pages_stream():
    def alive():
        gc.collect()
        return sum(isinstance(each, Work) for each in gc.get_objects())

    before, pages = alive(), results(noisy(still(240, side=16)), "TYX")
    held = [alive() - before for number, _ in enumerate(pages) if number % 37 == 0]
    assert 0 < max(held) <= sequences.LONGEST + 16


def test_an_axis_whose_windows_do_not_fit_is_left_out_with_a_warning(monkeypatch):
    samples = noisy(still(16, side=32)).reshape(4, 4, 32, 32)
    assert next(results(samples, "TZYX")).record.settings["along"] == "TZ"
    monkeypatch.setattr(sequences, "HELD_SAMPLES", 8 * 32 * 32)
    page = next(results(samples, "TZYX"))
    assert page.record.settings["along"] == "Z"
    assert {"used": "depth", "skipped": "time"} in [
        each.figures for each in page.diagnostics if each.code is Code.AXIS_LEFT_OUT
    ]


def test_one_picture_is_as_it_was_and_other_dims_are_refused():
    picture = noisy(texture())
    assert np.array_equal(*both_ways(picture, "YX", **KNOWN))
    with pytest.raises(clipdenoise.ClipdenoiseError, match="2 or 3"):
        clipdenoise.denoise(picture, dims=4)
