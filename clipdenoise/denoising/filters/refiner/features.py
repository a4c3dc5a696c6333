"""What the network sees. All is in sigmas of the noise, so one network serves every sensor.

A cell is 2 x 2 samples: R, G, G, B of a Bayer mosaic, or four neighbours of a monochrome picture.
The weights were trained on exactly this: a change here needs new ones.
"""

import math

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.frame.blur import blur, box
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.stabilization import Stabilizer
from clipdenoise.runtime.compiled import kernel

CHANNELS = 16
#: The radii, in cells, of the two means against which the pilot's detail is taken.
SMALL_RADIUS, LARGE_RADIUS = 2, 6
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


def features(noisy: Image, pilot: Image, levels: Image, mosaic: bool) -> Image:
    """[channel, row, column] by cell. `levels` holds the `stabilized_levels` of red, green and blue."""
    shape = noisy.shape[0] // 2, noisy.shape[1] // 2
    result = np.empty((CHANNELS, *shape), np.float32)
    colours = np.empty((3 if mosaic else 1, *shape), np.float32)
    _split(*(np.require(each, np.float32, ["C", "W"]) for each in (noisy, pilot)), result, colours)
    near = blur(colours, box(2 * SMALL_RADIUS + 1))
    _fill(colours, near, blur(near, box(2 * LARGE_RADIUS + 1)), levels, result)
    return result


@kernel
def _split(noisy: Image, pilot: Image, into: Image, colours: Image) -> None:
    """The residuals and the pilot by site, into the first eight channels; and the pilot by colour."""
    _, rows, columns = into.shape
    half = np.float32(0.5)
    for y in range(rows):
        for site in range(4):
            samples, estimates = noisy[2 * y + site // 2, site % 2 :], pilot[2 * y + site // 2, site % 2 :]
            residuals, own = into[site, y], into[4 + site, y]
            for x in range(columns):
                own[x] = estimates[2 * x]
                residuals[x] = min(max(samples[2 * x] - estimates[2 * x], np.float32(-8)), np.float32(8))
        red, first, second, blue = into[4, y], into[5, y], into[6, y], into[7, y]
        if len(colours) == 3:  # Both greens are measured against one mean, which shows a maze between them.
            for x in range(columns):
                colours[0, y, x], colours[2, y, x] = red[x], blue[x]
                colours[1, y, x] = half * (first[x] + second[x])
        else:
            for x in range(columns):
                colours[0, y, x] = half * half * ((first[x] + second[x]) + (red[x] + blue[x]))


@kernel
def _fill(colours: Image, near: Image, wide: Image, levels: Image, into: Image) -> None:
    _, rows, columns = into.shape
    one, half, mosaic = np.float32(1), np.float32(0.5), len(colours) == 3
    for y in range(rows):
        for site in range(4):
            mean, row = near[(site + 1) // 2 if mosaic else 0, y], into[4 + site, y]
            for x in range(columns):
                detail = row[x] - mean[x]
                row[x] = detail / np.sqrt(one + abs(detail))
        for colour in range(3):
            own = colour if mosaic else 0
            level, mean, wider = colours[own][y], near[own][y], wide[own][y]
            floor, ceiling = levels[colour, 1], levels[colour, 2]
            for x in range(columns):
                detail = mean[x] - wider[x]
                into[8 + colour, y, x] = detail / (half * half + half * abs(detail))
            for x in range(columns):
                under, over = abs(level[x] - floor), abs(ceiling - level[x])
                into[11 + colour, y, x] = (one + one) * (one / np.sqrt(one + under) - one / (one + over))
        for other in range(2):
            if not mosaic:
                for x in range(columns):
                    into[14 + other, y, x] = 1 - 2 * other
                continue
            # A texture's contrast in each colour goes with that colour's ratio of signal to noise.
            mean = near[2 * other][y]
            green = near[1][y]
            black = levels[2 * other, 0]
            green_black = levels[1, 0]
            for x in range(columns):
                first, second = abs(mean[x] - black), abs(green[x] - green_black)
                into[14 + other, y, x] = (first - second) / (one + half * (first + second))
