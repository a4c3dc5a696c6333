"""Movies and z-stacks with `--dims 3`. The noise is estimated throughout."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

import clipdenoise
from benchmarks.correlated import two_photon_gain
from benchmarks.data import data_path, pictures
from benchmarks.movies import KINDS, Calcium, Pages, Spots, drifting, exposed, gain_db, random_scene
from benchmarks.running import run_command
from benchmarks.stacks import TIME_SERIES, cells

Rows = Iterator[dict[str, str]]


def both_ways(noisy: NDArray[np.float32], axes: str = "TYX", **options: object) -> list[NDArray[np.float32]]:
    """Page by page, and with `dims=3`."""
    return [clipdenoise.denoise(noisy, axes=axes, dims=dims, **options) for dims in (2, 3)]


@cache
def photographs() -> list[Pages]:
    """Grey and linear."""
    return [
        each.mean(2) ** 2.2 / np.quantile(each.mean(2), 0.99) ** 2.2 for each in pictures("pictures/kodak")
    ]


def _spread(values: Sequence[float], worst: np.ufunc, form: str) -> str:
    return f"{np.mean(values):{form}} ({worst.reduce(values):{form}})"


def calcium() -> Rows:
    """A calcium movie

    200 frames of 96 x 96 with eight cells and eight spines, which each fire a small event and a large one.
    Photons are a resting cell's own, a pixel. The mean of ten movies, and the worst in brackets. In a second
    movie each time, a quarter of them are silent: the last column is the highest rise of those over six
    frames, as a share of a small event.
    """
    for photons in 2, 5, 20:
        rows = []
        for seed in range(10):
            rng = np.random.default_rng([photons, seed])
            movie, quiet = Calcium.drawn(rng, photons), Calcium.drawn(rng, photons, silent=4)
            noisy, calm = (exposed(each.truth, rng, 0.5) for each in (movie, quiet))
            alone, joint = both_ways(noisy)
            false = quiet.figures(clipdenoise.denoise(calm, dims=3)), quiet.figures(calm)
            rows.append(
                (gain_db(joint, alone, movie.truth), movie.figures(joint), movie.figures(noisy), *false)
            )
        gains, *figures = zip(*rows, strict=True)
        for kind in "cells", "spines":
            ours, raw, false, raw_false = (
                {key.split()[1]: [row[key] for row in each] for key in each[0] if key.startswith(kind)}
                for each in figures
            )
            yield {
                "Photons": f"{photons}, {kind}",
                "dB over page by page": _spread(gains, np.minimum, ".1f"),
                "Error of dF/F": _spread(ours["error"], np.maximum, ".3f"),
                "Unfiltered": f"{np.mean(raw['error']):.3f}",
                "Small peaks kept": _spread(ours["small"], np.minimum, ".0%"),
                "Large peaks kept": _spread(ours["large"], np.minimum, ".0%"),
                "Frames early, at most": f"{max(ours['early']):.0f}",
                "Silent, unfiltered": f"{np.mean(false['false']):.0%}, {np.mean(raw_false['false']):.0%}",
            }


def spots() -> Rows:
    """Spots in a z-stack

    81 spots in 16 slices of 176 x 176, with peaks of 1.3, 2.2 and 4.5 sigmas: 6, 10 and 20 photons on a
    background of 20. The flux kept, as the mean of ten stacks and the least. A false spot has half the
    faintest one's height under a matched filter.
    """
    for level in 5, 20, 200:
        rngs = [np.random.default_rng([level, seed]) for seed in range(10)]
        stacks = [Spots.drawn(rng, level) for rng in rngs]
        noisy = [exposed(each.truth, rng, 0.36 * level**0.5) for each, rng in zip(stacks, rngs, strict=True)]
        for dims, results in enumerate(zip(*(both_ways(each, "ZYX") for each in noisy), strict=True), 2):
            kept = np.transpose(list(map(Spots.flux_kept, stacks, results)))
            yield {
                "Background, `--dims`": f"{level}, {dims}",
                **{
                    name: _spread(own, np.minimum, ".0%")
                    for name, own in zip(("Faint", "Middle", "Bright"), kept, strict=True)
                },
                "False spots a stack": f"{np.mean(list(map(Spots.false_spots, stacks, results))):.1f}",
            }


def drift() -> Rows:
    """A drifting photograph

    24 pages of 192 x 192 from each Kodak photograph, which moves by 1.5 pixels a page. dB over page by page.
    """
    for photons in 5, 20, 100, 500:
        gains = []
        for seed, photo in enumerate(photographs()):
            shifts = 1.5 * np.outer(np.arange(24), [np.cos(seed), np.sin(seed)])
            truth = photons * drifting(photo, shifts, 192)
            alone, joint = both_ways(exposed(truth, np.random.default_rng(seed)))
            gains.append(gain_db(joint, alone, truth))
        yield {"Photons at white": str(photons), "Mean (worst)": _spread(gains, np.minimum, ".2f")}


def random_gain(kind: str, seed: int, photos: Sequence[Pages]) -> float:
    rng = np.random.default_rng([KINDS.index(kind), seed])
    pages, side = int(rng.choice([3, 6, 12, 24, 40])), int(rng.choice([64, 96, 128]))
    truth = 2 ** rng.uniform(0, 10) * random_scene(rng, photos, kind, pages, side)
    alone, joint = both_ways(exposed(truth, rng, rng.uniform(0.2, 3)))
    return gain_db(joint, alone, truth)


def random_movies() -> Rows:
    """Random movies

    30 of each kind, with 3 to 40 pages, sides of 64 to 128, 1 to 1000 photons at white, and a read noise of
    0.2 to 3. dB over page by page.
    """
    photos = photographs()
    for kind in KINDS:
        gains = [random_gain(kind, seed, photos) for seed in range(30)]
        yield {"Scene": kind, "Mean": f"{np.mean(gains):.2f}", "Worst": f"{min(gains):z.2f}"}


def held_out_gain(denoise: Callable[[NDArray], NDArray]) -> float:
    """As `two_photon_gain`, but against pages that the filter has not seen."""
    movie, errors = tifffile.imread(data_path("stacks/two_photon.tif")), np.zeros(2)
    for own, far in (movie[:12], movie[14:]), (movie[8:], movie[:6]):
        pair = np.array([own, denoise(own)], float)
        errors += np.mean((pair - far[::2].mean(0)) * (pair - far[1::2].mean(0)), (1, 2, 3))
    return float(10 * np.log10(errors[0] / errors[1]))


def real_movie() -> Rows:
    """The real two-photon movie, along time

    Gain in dB. It has no ground truth, and neither score is exact. Judging a page by those more than two away
    flatters any filter that reaches so far, without bound. Judging twelve pages by six that the filter has
    not seen counts the scene's own changes as error, which favours a blur.
    """
    filters = {f"`--dims {dims}`": partial(clipdenoise.denoise, dims=dims) for dims in (2, 3)}
    for frames, pixels in (2, 1), (2, 1.5), (4, 1):
        blur = partial(gaussian_filter, sigma=(frames, pixels, pixels), output=float)
        filters[f"Gaussian of {frames} frames and {pixels} pixels"] = blur
    for name, each in filters.items():
        yield {
            "Filter": name,
            "By pages over two away": f"{two_photon_gain(each):.1f}",
            "By unseen pages": f"{held_out_gain(each):.1f}",
        }


def sequence_cost() -> Rows:
    """The cost of `--dims 3`

    CPU time on one thread over that of page by page, for 96 pages of drifting blobs.
    """
    both_ways(cells(8, 128))  # Loads the kernels.
    for side in 128, 512:
        stack, row = cells(96, side), {"Page": f"{side} x {side}"}
        for preset in "standard", "fast":
            times = [time.process_time()]
            for dims in 2, 3:
                clipdenoise.denoise(stack, dims=dims, preset=preset, threads=1)
                times.append(time.process_time())
            row[f"`{preset}`"] = f"{(times[2] - times[1]) / (times[1] - times[0]):.2f}"
        yield row


def sequence_memory() -> Rows:
    """Memory with `--dims 3`

    The most that `denoise --dims 3 --preset fast --threads 2` and its worker held together.
    """
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "in.tif")
        for pages, side in (8, 96), (200, 96), (20_000, 96), (100, 512), (64, 1024), (40, 2048):
            tifffile.imwrite(source, cells(pages, side), **TIME_SERIES)
            cost = run_command(
                "denoise", source, "--dims=3", "--preset=fast", "--threads=2", watch_memory=True
            )
            if pages > 8:  # The first run may compile.
                yield {"Pages": f"{pages} of {side} x {side}", "MB": f"{cost.megabytes:.0f}"}


BENCHMARKS = [calcium, spots, drift, random_movies, real_movie, sequence_cost, sequence_memory]
