"""What a stack costs, and how well its pages are pooled."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray

import clipdenoise
from benchmarks.running import run_command
from clipdenoise.pipeline.files import process_file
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


def page_cost() -> Iterator[dict[str, str]]:
    """The cost of a page

    CPU time on one thread, from file to file. A page's is the difference between a stack and one of half its
    length. Filtering is `bm3d` on the same pages, stabilised, with no file, model or check.
    """
    for side, pages in (128, 120), (256, 60), (512, 40):
        stack = cells(pages, side)
        stable = 2 * np.sqrt(np.maximum((stack - OFFSET) / GAIN + (READ_NOISE / GAIN) ** 2 + 3 / 8, 0))
        seconds = []
        with tempfile.TemporaryDirectory() as scratch:
            source, target = Path(scratch, "in.tif"), Path(scratch, "out.tif")
            for part in stack[:2], stack[::2], stack:  # The first run loads the kernels.
                tifffile.imwrite(source, part, **TIME_SERIES)
                start = time.process_time()
                process_file(source, target, Settings(threads=1, refine=False))
                seconds.append(time.process_time() - start)
        start = time.process_time()
        for page in stable[1::2]:
            clipdenoise.bm3d(page, 1, threads=1)
        filtering = time.process_time() - start
        yield {
            "Page": f"{side} x {side}",
            "ms a page": f"{2000 * (seconds[2] - seconds[1]) / pages:.0f}",
            "Filtering, ms": f"{2000 * filtering / pages:.0f}",
            "Ratio": f"{(seconds[2] - seconds[1]) / filtering:.2f}",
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
