"""What the network sees. All is in deviations of the noise, so one network serves every sensor.

A cell is 2 x 2 samples: R, G, G, B of a Bayer mosaic, or four neighbours of a monochrome picture.
The weights were trained on exactly this: a change here needs new ones.
"""

import math

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.stabilization import Stabilizer
from clipdenoise.runtime.compiled import kernel

CHANNELS = 16
#: The radii, in cells, of the two means against which the pilot's detail is taken.
NEAR, WIDE = 2, 6
#: Stands for a level that is out of all reach.
FAR = 1e6

Landmarks = tuple[float, float, float]


def landmarks(model: NoiseModel, stabilizer: Stabilizer) -> Landmarks:
    """Among stabilised samples: black, and the floor and ceiling near which the noise is skewed."""
    silent = -model.b / model.a if model.a > 0 else -math.inf
    black = float(stabilizer.forward(max(silent, 0)))
    # Under black the transform is straight, so the floor is counted from there as the square root would.
    floor = black - 2 * math.sqrt(max(model.b, 0)) / model.a if model.a > 0 else -math.inf
    low, high = stabilizer.limits
    return black, max(floor, low, black - FAR), min(high, black + FAR)


def features(noisy: Image, pilot: Image, marks: Image, mosaic: bool) -> Image:
    """[channel, row, column] by cell. `marks` holds the `landmarks` of red, green and blue."""
    result = np.empty((CHANNELS, noisy.shape[0] // 2, noisy.shape[1] // 2), np.float32)
    _fill(*(np.require(each, np.float32, ["C", "W"]) for each in (noisy, pilot)), marks, mosaic, result)
    return result


@kernel
def _fill(noisy: Image, pilot: Image, marks: Image, mosaic: bool, into: Image) -> None:
    _, rows, columns = into.shape
    one, half = np.float32(1), np.float32(0.5)
    planes = np.empty((4, rows, columns), np.float32)
    for site in range(4):
        for y in range(rows):
            samples, estimates = noisy[2 * y + site // 2, site % 2 :], pilot[2 * y + site // 2, site % 2 :]
            for x in range(columns):
                planes[site, y, x] = estimates[2 * x]
                residual = samples[2 * x] - estimates[2 * x]
                into[site, y, x] = min(max(residual, np.float32(-8)), np.float32(8))

    # Both greens are measured against one mean, which shows a maze between them.
    greens = half * (planes[1] + planes[2])
    if mosaic:
        colours = [planes[0], greens, planes[3]]
    else:
        colours = [half * greens + half * half * (planes[0] + planes[3])]
    near = [_box_mean(colour, NEAR) for colour in colours]
    wide = [_box_mean(colour, WIDE) for colour in near]

    for y in range(rows):
        for site in range(4):
            mean = near[(site + 1) // 2 if mosaic else 0]
            for x in range(columns):
                detail = planes[site, y, x] - mean[y, x]
                into[4 + site, y, x] = detail / np.sqrt(one + abs(detail))
        for colour in range(3):
            own = colour if mosaic else 0
            level, mean, wider = colours[own][y], near[own][y], wide[own][y]
            floor, ceiling = marks[colour, 1], marks[colour, 2]
            for x in range(columns):
                detail = mean[x] - wider[x]
                into[8 + colour, y, x] = detail / (half * half + half * abs(detail))
            for x in range(columns):
                under, over = abs(level[x] - floor), abs(ceiling - level[x])
                into[11 + colour, y, x] = (one + one) * (one / np.sqrt(one + under) - one / (one + over))
        for other in range(2):
            if not mosaic:
                into[14 + other, y] = 1 - 2 * other
                continue
            # A texture's contrast in each colour goes with that colour's ratio of signal to noise.
            mean, green, black, green_black = near[2 * other][y], near[1][y], marks[2 * other, 0], marks[1, 0]
            for x in range(columns):
                first, second = abs(mean[x] - black), abs(green[x] - green_black)
                into[14 + other, y, x] = (first - second) / (one + half * (first + second))


@kernel
def _box_mean(plane: Image, radius: int) -> Image:
    """The edges are repeated. Every sum runs in one order, so tiles agree where they overlap."""
    rows, columns = plane.shape
    result = np.zeros_like(plane)
    line = np.empty(columns + 2 * radius, np.float32)
    inner, share = line[radius:], np.float32(1 / (2 * radius + 1) ** 2)
    for y in range(rows):
        line[:] = 0
        for step in range(-radius, radius + 1):
            row = plane[min(max(y + step, 0), rows - 1)]
            for x in range(columns):
                inner[x] += row[x]
        line[:radius], line[radius + columns :] = inner[0], inner[columns - 1]
        sums = result[y]
        for step in range(2 * radius + 1):
            shifted = line[step:]
            for x in range(columns):
                sums[x] += share * shifted[x]
    return result
