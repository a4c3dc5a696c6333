"""Each pixel's offset and read noise, from frames that were taken without light.

Few frames measure a pixel poorly, so both figures are drawn toward the other pixels' by as much as their
spread is chance (empirical Bayes). With fewer than about twenty, only hot pixels, glow and stripes are
measured well.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame, Image, Layout
from clipdenoise.frame.blur import blur, box

#: In sigmas: from here on an offset is not shrunk, and is a hot pixel's.
HOT_SIGMAS = 5.0
#: The share by which a hot pixel's current may differ between the darks and a picture.
DRIFT = 0.05
#: The side of the squares over which a glow is averaged.
GLOW = 15
#: The most, in sigmas of one frame's noise, by which the middle half of a dark's areas differ.
MAX_LIGHT_SIGMAS = 4.0
PROBES = 2000
#: The areas, down and across, by which the darks are compared; and how far one may depart from their median,
#: in sigmas of a sample's noise and in the departure that is usual among them.
AREAS, ODD_SIGMAS, ODD_DEPARTURES = 8, 0.15, 6.0


@dataclass(frozen=True, eq=False)
class MasterDark:
    """In DN, and in the shape of a frame's data."""

    #: From the plane's mean, in which the hot pixels' current does not count.
    offsets: Image
    #: By grid of the layout, a typical pixel's read variance.
    typical_variances: list[float]
    #: Each pixel's over that, with its offset's error. Infinite where the pixel tells nothing.
    read_factors: Image
    layout: Layout
    count: int
    #: The flat indices of the pixels whose offsets stand out most surely.
    probes: NDArray[np.intp]
    #: The names of the frames that were left out.
    left_out: list[str]


def measure_darks(frames: Iterable[Frame], name: Callable[[int], str] = str) -> MasterDark:
    """`frames` is gone through again if one has to be left out."""
    areas: list[Image] = []

    def surveyed(frame: Frame) -> Frame:
        areas.append(_areas(frame))
        return frame

    like, count, mean, squares, stuck = _moments(map(surveyed, frames))
    if odd := _odd_frames(areas):
        like, count, mean, squares, stuck = _moments(each for n, each in enumerate(frames) if n not in odd)
    typical = []
    offsets, variances, significance = np.zeros((3, *mean.shape), np.float32)
    for _, index in like.layout.sites():
        dead = np.isnan(mean[index]) | stuck[index]
        if dead.mean() > 0.5:
            raise ClipdenoiseError("most of the darks' samples are saturated or missing: check the files")
        level = np.where(dead, np.median(_some(mean[index][~dead])), mean[index])
        level -= np.median(_some(level))
        wide = _wide_pattern(level)
        own = level - wide
        spread = max(_robust_sigma(own) ** 2, like.quantized / 12 / count, 1e-30)
        # One frame cannot tell its noise from its pattern, so there only hot pixels count.
        variance = _variances(np.where(dead, 0, squares[index]), count, like.quantized) if count > 1 else None
        usual = spread if variance is None else float(np.median(_some(variance)))
        dim, bright = np.quantile(_some(blur(wide, box(GLOW))), [0.25, 0.75])
        if bright - dim > MAX_LIGHT_SIGMAS * usual**0.5:
            raise ClipdenoiseError("the darks show a picture: give frames that were taken without light")
        error = np.full_like(own, spread) if variance is None else variance / count
        pattern = max(spread - usual / count, 0)
        significance[index] = np.abs(own) / np.sqrt(pattern + error)
        hot = np.clip(significance[index] - (HOT_SIGMAS - 1), 0, 1)
        shrinkage = np.maximum(pattern / (pattern + error), hot)
        offsets[index] = wide + shrinkage * own
        offsets[index] -= np.float32(np.mean(wide + shrinkage * own * (1 - hot), dtype=float))
        noise = (usual if variance is None else variance) + shrinkage * error + (hot * DRIFT * own) ** 2
        variances[index] = np.where(dead, np.inf, noise)
        typical.append(float(np.median(variances[index][::7, ::7])))
        variances[index] /= typical[-1]
        significance[index] = np.where(dead, 0, shrinkage * np.abs(own) / np.sqrt(error))
    significant = np.flatnonzero(significance > HOT_SIGMAS)
    probes = significant[np.argsort(-np.abs(offsets.flat[significant]), kind="stable")[:PROBES]]
    return MasterDark(offsets, typical, variances, like.layout, count, probes, list(map(name, odd)))


def _areas(frame: Frame) -> Image:
    """The mean of each area, without its outliers, and last the sigma of a sample."""
    grid = np.nan_to_num(frame.grids(frame.layout.main_planes[0])[0])
    grid = grid[:: len(grid) // 256 + 1, :: grid.shape[1] // 256 + 1]
    parts = (part for rows in np.array_split(grid, AREAS) for part in np.array_split(rows, AREAS, 1))
    means = [np.clip(part, *np.quantile(part, [0.02, 0.98])).mean() for part in parts if part.size]
    return np.array([*means, _robust_sigma(np.diff(grid)) / 2**0.5])


def _odd_frames(areas: list[Image]) -> list[int]:
    usual = np.median(areas, 0)
    departures = np.sqrt(np.mean(np.square(areas - usual)[:, :-1], 1))
    limit = max(ODD_SIGMAS * usual[-1], ODD_DEPARTURES * np.median(departures))
    return np.flatnonzero(departures > limit).tolist()


def _moments(frames: Iterable[Frame]) -> tuple[Frame, int, Image, Image, NDArray[np.bool_]]:
    """The last frame and the count. By pixel: the mean, the summed squares about it, and if it was white."""
    count = 0
    last: Frame | None = None
    for count, frame in enumerate(frames, 1):
        if last is None:
            mean, squares = np.zeros((2, *frame.data.shape), np.float32)
            stuck = np.zeros(frame.data.shape, np.bool_)
        elif (frame.data.shape, frame.layout) != (last.data.shape, last.layout):
            raise ClipdenoiseError(
                f"dark frame {count} differs from those before it in size or planes: give darks of one camera"
            )
        if frame.is_denoised:
            raise ClipdenoiseError(f"dark frame {count} is denoised: give the darks as they were taken")
        last = frame
        for name, index in frame.layout.sites():
            codes = frame.data[index] * np.float32(frame.span(name)) + np.float32(frame.black(name))
            step = codes - mean[index]
            mean[index] += step / count
            squares[index] += step * (codes - mean[index])
        if frame.white_level > 1:
            stuck |= frame.data >= 1
    if last is None:
        raise ClipdenoiseError("there are no dark frames: check the path")
    if count > 1 and not np.nanmax(squares, initial=0) > 0:
        raise ClipdenoiseError("the darks are all the same: give separate exposures")
    return last, count, mean, squares, stuck


def _wide_pattern(level: Image) -> Image:
    """Of whole columns, whole rows and glowing areas, which many pixels measure together."""
    from scipy.ndimage import median_filter  # SciPy is slow to import, and most runs have no darks.

    scatter = _robust_sigma(np.diff(level, axis=0)) ** 2 / 2

    def shrunk(pattern: Image, count: float) -> Image:
        return pattern * np.float32(max(1 - scatter / count / (float(pattern.var()) or 1), 0))

    # A median is worth two thirds of its samples.
    columns = shrunk(np.median(level, axis=0), len(level) / 1.5)
    rows = shrunk(np.median(level - columns, axis=1, keepdims=True), level.shape[1] / 1.5)
    rest = level - columns - rows
    # Cut off about a first mean, so that a hot pixel does not pass for a glow.
    glow = blur(median_filter(rest, (1, 3)), box(GLOW))
    reach = np.float32(3 * _robust_sigma(rest - glow))
    glow += blur(np.clip(rest - glow, -reach, reach), box(GLOW))
    return columns + rows + shrunk(glow, GLOW**2)


def _variances(squares: Image, count: int, quantized: bool) -> Image:
    from scipy.special import polygamma

    seen = np.maximum(squares / (count - 1), np.float32(quantized / 12))
    usual = float(np.mean(np.minimum(_some(seen), 10 * np.quantile(_some(seen), 0.75)))) or float(seen.mean())
    logs = np.log(np.maximum(_some(seen), 1e-3 * usual))
    # The prior counts as so many frames as it takes to leave the spread that chance does not explain.
    unexplained = max(float(logs.var()) - float(polygamma(1, (count - 1) / 2)), 0.3 / math.sqrt(count))
    prior_frames = 1 + 2 / unexplained
    return ((count - 1) * seen + prior_frames * usual) / np.float32(count - 1 + prior_frames)


def _some(values: Image) -> Image:
    flat = values.ravel()
    return flat[:: len(flat) // 200_000 | 1]


def _robust_sigma(values: Image) -> float:
    """From a quantile wide enough to get past the steps of coarse codes."""
    return float(np.quantile(np.abs(_some(values)), 0.9)) / 1.645
