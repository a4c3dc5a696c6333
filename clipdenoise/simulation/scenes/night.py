"""A town by a lake: deep shadows, stars a few samples wide, and a moon whose seas lie at the clip level."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from clipdenoise.simulation.scenes.canvas import EVERYWHERE, Canvas, Field, blend, grain, step, tint

MOON = (1.08, 0.22)
SHORE = 0.72


def paint(canvas: Canvas) -> None:
    random = np.random.default_rng(1)
    canvas.fill(EVERYWHERE, _sky)
    for x, y, rank, warmth in random.random((260, 4)):
        colour = np.array([0.7 + 0.5 * warmth, 0.9, 1.2 - 0.5 * warmth]) * (0.08 + 1.5 * rank**6)
        canvas.glow((1.5 * x, SHORE * y), max(0.0016, 1.2 * canvas.pixel), colour)
    canvas.glow(MOON, 0.17, (0.07, 0.09, 0.13))
    canvas.glow(MOON, 0.075, (0.4, 0.42, 0.45))
    canvas.disc(MOON, 0.075, lambda x, y: tint(1.09 + 0.16 * grain(28 * x, 28 * y, 4), (1, 1, 0.92)))
    for number in range(2):
        canvas.fill((-1, 0.3, 3, SHORE + 0.01), partial(_rock, number), partial(_ridge, number))
    for left in np.arange(0.03, 1.45, 0.066):
        _house(canvas, left, random)
    _lake(canvas)


def _sky(x: Field, y: Field) -> Field:
    clouds = step(grain(3 * x, 13 * y, 4) - 0.5, 1.2) * step(y - 0.25, 0.4)
    clear = blend(step(y - 0.5, 0.8), (0.006, 0.012, 0.04), (0.09, 0.06, 0.11))
    return clear + tint(clouds, (0.06, 0.05, 0.05))


def _ridge(number: int, x: Field, y: Field) -> Field:
    return 0.47 + 0.1 * number + 0.07 * grain(4 * x + 11 * number, 0 * x, 6) - y


def _rock(number: int, x: Field, y: Field) -> Field:
    snow = step(_ridge(number, x, y) + 0.03 + 0.035 * grain(45 * x + 25 * y, 25 * y), 0.02)
    return blend(snow * (1 - 0.9 * number), (0.014, 0.02, 0.035), (0.13, 0.16, 0.24)) / (1 + number)


def _house(canvas: Canvas, left: float, random: np.random.Generator) -> None:
    floors = int(random.integers(2, 6))
    eaves, middle = SHORE - 0.01 - 0.022 * floors, left + 0.031
    wall = random.uniform((0.04, 0.03, 0.015), (0.2, 0.11, 0.08))
    canvas.fill((left, eaves, left + 0.062, SHORE), lambda x, y: tint(np.exp(14 * (y - SHORE)), wall))
    roof = (left - 0.004, eaves - 0.04, left + 0.066, eaves)
    canvas.fill(roof, (0.025, 0.008, 0.006), lambda x, y: np.abs(x - middle) + eaves - 0.035 - y)
    for floor, bay in np.ndindex(floors, 3):
        x, y = left + 0.008 + 0.018 * bay, eaves + 0.007 + 0.022 * floor
        lit = random.uniform(0.3, 1.6) if random.random() < 0.5 else 0.01
        canvas.fill((x, y, x + 0.01, y + 0.013), lit * np.array([1.2, 0.75, 0.28]))


def _lake(canvas: Canvas) -> None:
    """The rest of the scene, upside down and rippled."""
    water, x, y = canvas.view((-1, SHORE, 3, 2))
    depth = np.maximum(y - SHORE, 0)
    ripples = grain(22 * x, 130 * np.sqrt(depth), 2)
    rows = np.searchsorted(canvas.y[:-1], SHORE - depth * (1 + 3 * depth + 0.22 * ripples))
    columns = np.searchsorted(canvas.x[:-1], x + 0.06 * depth * grain(9 * x, 170 * y, 2))
    water[:] = gaussian_filter(tint(0.42 + 0.12 * ripples, canvas.light[rows, columns]), (0.7, 1.2, 0))
