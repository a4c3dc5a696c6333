"""What a stack costs, and how well its pages are pooled."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray

import clipdenoise
from benchmarks.ablation import timed_steps
from benchmarks.running import run_command
from clipdenoise.pipeline.files import process_file
from clipdenoise.pipeline.method import FILTER
from clipdenoise.settings import Settings

GAIN, OFFSET, READ_NOISE = 2.0, 100.0, 3.0
TIME_SERIES = {"imagej": True, "metadata": {"axes": "TYX"}}


def cells(pages: int, side: int, seed: int = 0, gain: float = GAIN, top: float = 400) -> NDArray[np.uint16]:
    """Drifting, bleaching blobs on a dim background."""
    rng, places = np.random.default_rng(seed), np.arange(side)
    centres, widths = rng.uniform(0, side, (2, side // 8, 1)), rng.uniform(2, side / 12, (side // 8, 1))
    stack = np.empty((pages, side, side), np.uint16)
    for number, page in enumerate(stack):
        centres += rng.normal(0, 0.3, centres.shape)
        down, across = np.exp(-0.5 * ((places - centres) / widths) ** 2)
        electrons = top * (0.02 + np.minimum(down.T @ across, 1) * 0.3 ** (number / pages))
        page[:] = np.rint(OFFSET + gain * rng.poisson(electrons) + rng.normal(0, READ_NOISE, page.shape))
    return stack


def _seconds(stack: NDArray[np.uint16]) -> NDArray[np.float64]:
    """Of the whole run, and of the filtering within it."""
    with tempfile.TemporaryDirectory() as scratch, timed_steps() as spent:
        tifffile.imwrite(source := Path(scratch, "in.tif"), stack, **TIME_SERIES)
        start = time.process_time()
        process_file(source, Path(scratch, "out.tif"), Settings(threads=1))
        return np.array([time.process_time() - start, sum(spent[step.apply.__name__] for step in FILTER)])


def page_cost() -> Iterator[dict[str, str]]:
    """The cost of a page

    CPU time on one thread with default options, from file to file: the difference between a stack and one of
    half its length. Filtering is the part of that from stabilising to its inverse.
    """
    for side, pages in (128, 120), (256, 60), (512, 40):
        stack = cells(pages, side)
        _seconds(stack[:2])  # Loads the kernels.
        whole, filtering = (_seconds(stack) - _seconds(stack[::2])) / (pages / 2)
        yield {
            "Page": f"{side} x {side}",
            "ms a page": f"{1000 * whole:.0f}",
            "Filtering, ms": f"{1000 * filtering:.0f}",
            "Ratio": f"{whole / filtering:.2f}",
        }


def stack_memory() -> Iterator[dict[str, str]]:
    """Memory for a stack

    The most that `denoise --preset fast --threads 2` and its worker held together, for pages of 192 x 192.
    """
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "in.tif")
        for pages in 2, 20, 2000:
            tifffile.imwrite(source, cells(pages, 192), **TIME_SERIES)
            cost = run_command("denoise", source, "--preset", "fast", "--threads", 2, watch_memory=True)
            if pages > 2:  # The first run may compile.
                yield {"Pages": str(pages), "MB": f"{cost.megabytes:.0f}"}


def pooled_gain() -> Iterator[dict[str, str]]:
    """The gain from pooled pages

    The error of `a` over 12 random stacks of 40 pages of drifting blobs, with gains from 0.5 to 8 DN per
    electron and peaks of 30 to 3000 electrons: from the first page alone, and from the stack.
    """
    for side in 64, 256:
        rng, errors = np.random.default_rng(side), []
        for seed in range(12):
            gain, top = np.exp(rng.uniform(np.log([0.5, 30]), np.log([8, 3000])))
            stack = cells(40, side, seed, gain, top)
            errors.append(
                [abs(clipdenoise.estimate(each, threads=1).a / gain - 1) for each in (stack[0], stack)]
            )
        yield {"Page": f"{side} x {side}"} | {
            f"{name}: mean, worst": f"{np.mean(own):.1%}, {np.max(own):.1%}"
            for name, own in zip(("One page", "Pooled"), np.transpose(errors), strict=True)
        }


BENCHMARKS = [page_cost, stack_memory, pooled_gain]
