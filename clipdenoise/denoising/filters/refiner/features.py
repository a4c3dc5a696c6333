"""What the network sees. All is in sigmas of the noise, so one network serves every sensor.

A cell is 2 x 2 samples: R, G, G, B of a Bayer mosaic, or four neighbours of any other picture.
The weights were trained on exactly this: a change here needs new ones.
"""

import math

import numpy as np

from clipdenoise.frame import Image, Indices
from clipdenoise.frame.blur import blur, box
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.stabilization import Stabilizer
from clipdenoise.runtime.compiled import kernel

CHANNELS = 16
#: The radii, in cells, of the two means against which the pilot's detail is taken.
SMALL_RADIUS, LARGE_RADIUS = 2, 6
#: Every colour of every pattern has several samples under these taps, and X-Trans equally many everywhere.
CHROMA_BLUR = np.convolve(box(6), box(6))
#: Stands for a level that is out of all reach.
UNREACHABLE = 1e6

StabilizedLevels = tuple[float, float, float]


def stabilized_levels(model: NoiseModel, stabilizer: Stabilizer) -> StabilizedLevels:
    """Among stabilised samples: black, and the floor and ceiling near which the noise is skewed."""
    black = float(stabilizer.forward(model.dark_level))
    # Under black the transform is straight, so the floor is counted from there as the square root would.
    floor = black - 2 * math.sqrt(max(model.b, 0)) / model.a if model.a > 0 else -math.inf
    low, high = stabilizer.limits
    return black, max(floor, low, black - UNREACHABLE), min(high, black + UNREACHABLE)


def features(
    noisy: Image,
    pilot: Image,
    levels: Image,
    sigma: Image | float = 1.0,
    colours: Indices | None = None,
    correlation: tuple[float, float] = (0, 0),
) -> Image:
    """[channel, row, column] by cell.

    levels: the `stabilized_levels` of red, green and blue of a Bayer mosaic, or else one row of them.
    sigma: of the noise, by cell.
    colours: each sample's, in a mosaic that is not Bayer.
    correlation: of the noise of neighbours, down and across. A Bayer mosaic has no channels left for it.
    """
    shape = noisy.shape[0] // 2, noisy.shape[1] // 2
    result, means = np.empty((CHANNELS, *shape), np.float32), np.empty((len(levels), *shape), np.float32)
    scale = np.divide(1, sigma, out=np.empty(shape, np.float32))
    _split(*(np.require(each, np.float32, ["C", "W"]) for each in (noisy, pilot)), scale, result, means)
    if len(levels) == 1:
        result[9:11], result[12:] = 3 * np.reshape(correlation, (2, 1, 1)), 0
        extremes = result[4:8].min(0)[None], result[4:8].max(0)[None]
    else:
        extremes = means, means
    if colours is not None:  # Less its local colour, a mosaic looks much like a monochrome picture.
        chroma = _chroma(pilot, colours).reshape(shape[0], 2, -1, 2).transpose(1, 3, 0, 2).reshape(4, *shape)
        result[4:8] -= chroma
        means[0] = result[4:8].mean(0)
        result[12:] = 4 * chroma / (1 / scale + np.abs(means[0] - levels[0, 0]) + np.abs(chroma))
    near = blur(means, box(2 * SMALL_RADIUS + 1))
    _fill(*extremes, near, blur(near, box(2 * LARGE_RADIUS + 1)), levels, scale, result)
    return result


def _chroma(pilot: Image, colours: Indices) -> Image:
    """At each sample, its own colour's local mean less that of all colours."""
    masks = np.array([colours == colour for colour in range(colours.max() + 1)], np.float32)
    means = blur(masks * pilot, CHROMA_BLUR) / np.maximum(blur(masks, CHROMA_BLUR), np.float32(1e-9))
    return np.sum(masks * means, 0) - means.mean(0)


@kernel
def _split(noisy: Image, pilot: Image, scale: Image, into: Image, means: Image) -> None:
    """The residuals and the pilot by site, into the first eight channels; and the pilot by colour."""
    _, rows, columns = into.shape
    half = np.float32(0.5)
    for y in range(rows):
        for site in range(4):
            samples, estimates = noisy[2 * y + site // 2, site % 2 :], pilot[2 * y + site // 2, site % 2 :]
            residuals, own = into[site, y], into[4 + site, y]
            for x in range(columns):
                own[x] = estimates[2 * x]
                residual = (samples[2 * x] - estimates[2 * x]) * scale[y, x]
                residuals[x] = min(max(residual, np.float32(-8)), np.float32(8))
        red, first, second, blue = into[4, y], into[5, y], into[6, y], into[7, y]
        if len(means) == 3:  # Both greens are measured against one mean, which shows a maze between them.
            for x in range(columns):
                means[0, y, x], means[2, y, x] = red[x], blue[x]
                means[1, y, x] = half * (first[x] + second[x])
        else:
            for x in range(columns):
                means[0, y, x] = half * half * ((first[x] + second[x]) + (red[x] + blue[x]))


@kernel
def _fill(
    lowest: Image, highest: Image, near: Image, wide: Image, levels: Image, scale: Image, into: Image
) -> None:
    """Fine and coarse detail, the nearness to both ends of the range, and a Bayer mosaic's colour ratios."""
    _, rows, columns = into.shape
    one, half, is_bayer = np.float32(1), np.float32(0.5), len(levels) == 3
    for y in range(rows):
        unit = scale[y]
        for site in range(4):
            mean, row = near[(site + 1) // 2 if is_bayer else 0, y], into[4 + site, y]
            for x in range(columns):
                detail = (row[x] - mean[x]) * unit[x]
                row[x] = detail / np.sqrt(one + abs(detail))
        for colour in range(len(levels)):
            low, high, mean, wider = lowest[colour][y], highest[colour][y], near[colour][y], wide[colour][y]
            floor, ceiling = levels[colour, 1], levels[colour, 2]
            for x in range(columns):
                detail = (mean[x] - wider[x]) * unit[x]
                into[8 + colour, y, x] = detail / (half * half + half * abs(detail))
            for x in range(columns):
                under, over = abs(low[x] - floor) * unit[x], abs(ceiling - high[x]) * unit[x]
                into[11 + colour, y, x] = (one + one) * (one / np.sqrt(one + under) - one / (one + over))
        for other in range(2 * is_bayer):
            # A texture's contrast in each colour goes with that colour's ratio of signal to noise.
            mean, green = near[2 * other][y], near[1][y]
            black, green_black = levels[2 * other, 0], levels[1, 0]
            for x in range(columns):
                first, second = abs(mean[x] - black) * unit[x], abs(green[x] - green_black) * unit[x]
                into[14 + other, y, x] = (first - second) / (one + half * (first + second))
