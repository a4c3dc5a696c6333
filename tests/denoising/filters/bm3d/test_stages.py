"""The vector code, against plain NumPy and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, linalg, ndimage

from benchmarks.dng import XTRANS
from clipdenoise.denoising.filters.bm3d import matching, tiles
from clipdenoise.denoising.filters.bm3d.presets import BAYES, THRESHOLD, WIENER
from clipdenoise.denoising.filters.bm3d.scales import _of_cells
from clipdenoise.denoising.filters.bm3d.transforms import BASES
from clipdenoise.frame import MONOCHROME, RGGB
from clipdenoise.frame.cells import Cells

WHITE = np.pad([[1.0]], 7)


def pattern(period):
    return Cells.of({1: MONOCHROME, 2: RGGB, 6: XTRANS}[period], 1).colours


def run(noisy, pilot, stage, period=1):
    return tiles.run_stage(
        [noisy],
        None if pilot is None else pilot[None].copy(),
        stage,
        pattern(period),
        [WHITE],
        1,
        lambda count: None,
    )[0]


def scene(height, width, seed=0):
    random = np.random.default_rng(seed)
    clean = 20 * ndimage.gaussian_filter(random.normal(size=(height, width)), 2)
    return clean.astype(np.float32), (clean + random.normal(size=clean.shape)).astype(np.float32)


def test_the_butterflies_are_the_dct():
    matrix = BASES["dct"].matrix
    expected = fft.dct(np.eye(8), norm="ortho", axis=0)
    np.testing.assert_allclose(matrix / np.linalg.norm(matrix, axis=1, keepdims=True), expected, atol=1e-12)


@pytest.mark.parametrize("basis", BASES.values(), ids=BASES)
def test_coefficient_variances_agree_with_monte_carlo(basis):
    taps = np.array([[1, 0.6, 0.2]])
    noise = ndimage.convolve(np.random.default_rng(0).normal(size=(8, 160_000)), taps, mode="wrap")
    coefficients = np.einsum("vy,ybx,ux->buv", basis.matrix, noise.reshape(8, -1, 8), basis.matrix)
    covariance = np.pad(np.correlate(taps[0], taps[0], "full")[None], ((7, 7), (5, 5)))
    np.testing.assert_allclose(basis.variances(covariance), coefficients.var(0), rtol=0.05)


def test_the_covariance_of_cells_agrees_with_monte_carlo():
    noise = ndimage.uniform_filter(np.random.default_rng(0).normal(size=(1200, 1200)), 3, mode="wrap") * 3
    sums = noise.reshape(600, 2, 600, 2).sum((1, 3)) / 2
    lags = _of_cells(np.outer(*[np.array([1, 2, 3, 2, 1]) / 3] * 2), np.full((2, 2), 0.5))
    assert lags[1, 1:] == pytest.approx([sums.var(), np.mean(sums[:, 1:] * sums[:, :-1])], rel=0.02)


@pytest.mark.parametrize(("period", "group"), [(1, 16), (1, 32), (2, 8), (6, 16)])
def test_matching_finds_what_brute_force_finds(period, group):
    search = matching.Search(replace(THRESHOLD, group=group, candidates=200), pattern(period), 1.0)
    margin = search.margin
    guide = np.rint(scene(2 * margin + 20, 2 * margin + 124)[1] * 16).astype(np.float32) / 16
    keys = search.find(guide, (0, 0), 30).keys
    assert all(
        np.array_equal(np.roll(pattern(period), move, (0, 1)), pattern(period)) for move in search.offsets
    )
    for row, column in (0, 0), (1, 14), (3, 15), (2, 29):
        y, x = margin + 4 * row, margin + 4 * column
        found = keys[row, column // 15, :group, column % 15] % matching.CANDIDATES
        assert list(found) == list(ranking(16 * guide, y, x, search))


@pytest.mark.parametrize("stage", [THRESHOLD, WIENER], ids=["threshold", "wiener"])
@pytest.mark.parametrize("group", [2, 4, 8, 16, 32])
def test_with_nothing_to_shrink_the_picture_comes_back(stage, group):
    _, noisy = scene(37, 301)
    result = run(noisy, None, replace(stage, group=group, limit=100, cutoff=1e-12))
    np.testing.assert_allclose(result, noisy, atol=2e-4)


def test_wiener_filtering_agrees_with_a_plain_loop():
    pilot, noisy = scene(96, 96)
    stage = replace(WIENER, candidates=32, group=8, limit=100, shift=0, bases=("dct", "dct"), cutoff=1)
    stage = replace(stage, tilt=0, diagonal=0, pairs=0, levels=1, context=0)
    search = matching.Search(stage, pattern(1), 1.0)
    haar = np.vstack([np.kron(rows, np.ones(8 // rows.shape[1])) for rows in haar_levels()])
    haar /= linalg.norm(haar, axis=1, keepdims=True)
    window, sums = np.outer(*[np.kaiser(8, stage.taper)] * 2), np.zeros((2, 96, 96))
    rounded = np.rint(pilot * 16)
    for y, x in 12 + 4 * np.argwhere(np.ones((17, 17))):
        places = best_matches(rounded, y, x, search)
        z, p = (
            np.tensordot(haar, fft.dctn([i[at] for at in places], axes=(1, 2), norm="ortho"), 1)
            for i in (noisy, pilot)
        )
        gains = p**2 / (p**2 + 1)
        gains[0, 0, 0] = 1
        blocks = fft.idctn(np.tensordot(haar.T, z * gains, 1), axes=(1, 2), norm="ortho")
        for place, block in zip(places, blocks, strict=True):
            sums[(slice(None), *place)] += np.array([block * window, window]) / (gains.sum() + 1)
    inner = np.s_[24:72, 24:72]
    np.testing.assert_allclose(run(noisy, pilot, stage)[inner], sums[0][inner] / sums[1][inner], atol=1e-4)


def test_the_bayesian_pass_is_the_posterior_mean_under_the_pilots_covariance():
    pilot, noisy = scene(64, 64)
    stage = replace(BAYES, candidates=32, shift=0)
    search, rounded, sums = (
        matching.Search(stage, pattern(1), 1.0),
        np.rint(pilot * 16),
        np.zeros((2, 64, 64)),
    )
    for y, x in 8 + 4 * np.argwhere(np.ones((11, 11))):
        places = best_matches(rounded, y, x, search)
        z, p = (np.array([image[at].ravel() for at in places], float) for image in (noisy, pilot))
        covariance = np.cov(p.T, bias=True)
        blocks = p.mean(0) + (z - p.mean(0)) @ linalg.solve(covariance + stage.noise * np.eye(64), covariance)
        for place, block in zip(places, blocks, strict=True):
            sums[(slice(None), *place)] += [block.reshape(8, 8), np.ones((8, 8))]
    inner = np.s_[18:46, 18:46]
    np.testing.assert_allclose(run(noisy, pilot, stage)[inner], sums[0][inner] / sums[1][inner], atol=1e-4)


@pytest.mark.parametrize("stage", [THRESHOLD, WIENER], ids=["threshold", "wiener"])
@pytest.mark.parametrize("period", [2, 6])
def test_the_faintest_tint_survives(stage, period):
    tinted = np.float32([0.02, 0.05, -0.03])[np.tile(pattern(period), (300, 300))[:251, :263]]
    np.testing.assert_allclose(run(tinted, None, replace(stage, shift=1), period), tinted, atol=1e-6)


def ranking(guide, y, x, search):
    """The best candidates' numbers, among the winners of the heats."""
    blocks = np.array([guide[y + dy : y + dy + 8, x + dx : x + dx + 8] for dy, dx in search.offsets], float)
    cells = np.sum((blocks - blocks[0]).reshape(-1, 2, 4, 2, 4) ** 2, (2, 4))
    distances = np.minimum(cells, matching.MAX_DISTANCE // 4).sum((1, 2)) + search.penalties
    heats = distances.reshape(matching.PRESELECTED, -1)
    winners = np.sort(heats.argmin(0) * heats.shape[1] + np.arange(heats.shape[1]))
    return winners[np.argsort(distances[winners], kind="stable")[: search.size]]


def best_matches(guide, y, x, search):
    return [
        np.s_[y + dy : y + dy + 8, x + dx : x + dx + 8]
        for dy, dx in search.offsets[ranking(guide, y, x, search)]
    ]


def haar_levels():
    return [np.ones((1, 1)), *(np.kron(np.eye(count), [1, -1]) for count in (1, 2, 4))]


@pytest.mark.parametrize("period", [1, 2])
def test_tiles_leave_no_seams(period, monkeypatch):
    pilot, noisy = scene(261, 283)
    stage = replace(WIENER, candidates=200)
    monkeypatch.setattr(tiles, "TILE", 120)
    tiled = run(noisy, pilot, stage, period)
    monkeypatch.setattr(tiles, "TILE", 480)
    np.testing.assert_allclose(tiled, run(noisy, pilot, stage, period), atol=1e-4)
