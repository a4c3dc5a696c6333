"""A test chart: colours, a grey scale, a star, rings, lettering, and a ramp that runs from 0.8 to 1.4."""

import colorsys

import numpy as np

from clipdenoise.simulation.scenes.canvas import EVERYWHERE, Canvas, Field, distance_to, grain, step, tint

WHITE = (1.0, 1.0, 1.0)
STAR, RINGS = (0.94, 0.24), (1.29, 0.24)


def paint(canvas: Canvas) -> None:
    canvas.fill(EVERYWHERE, (0.14, 0.14, 0.14))
    for row, (saturation, value) in enumerate([(0.95, 0.6), (0.55, 0.45), (0.8, 0.1)]):
        for column in range(6):
            left, top = 0.05 + 0.118 * column, 0.07 + 0.118 * row
            colour = colorsys.hsv_to_rgb((column + row / 3) / 6, saturation, value)
            canvas.fill((left, top, left + 0.104, top + 0.104), colour)
    canvas.disc(STAR, 0.165, _star)
    canvas.disc(RINGS, 0.165, _rings)
    top = 0.46
    for height in 0.06, 0.04, 0.026, 0.017, 0.011:
        canvas.write("SIMULATED", (0.055, top), height, (0.6, 0.6, 0.6))
        top += 1.2 * height + 0.008
    canvas.fill(
        (0.64, 0.45, 1.03, 0.68), lambda x, y: tint(np.exp(grain(25 * x, 25 * y, 4)), (0.1, 0.2, 0.05))
    )
    canvas.fill((1.06, 0.45, 1.45, 0.68), _weave)
    for stop in range(10):
        canvas.fill((0.05 + 0.14 * stop, 0.71, 1.45, 0.81), np.full(3, 0.8 * 2.0 ** (stop - 9)))
    canvas.fill((0.05, 0.84, 1.45, 0.95), _ramp)


def _star(x: Field, y: Field) -> Field:
    spokes = np.sin(24 * np.arctan2(y - STAR[1], x - STAR[0])) * distance_to(STAR, x, y)
    return tint(0.03 + 0.5 * step(spokes, 0.05), WHITE)


def _rings(x: Field, y: Field) -> Field:
    return tint(0.25 + 0.15 * np.cos(2500 * distance_to(RINGS, x, y) ** 2), WHITE)


def _weave(x: Field, y: Field) -> Field:
    return tint(1 + 0.5 * np.sin(260 * (x + y)) * np.sin(60 * (x - y)), (0.3, 0.12, 0.07))


def _ramp(x: Field, y: Field) -> Field:
    """Its lower half has bars, which show how far past the clip level detail comes back."""
    bars = step(np.sin(110 * x), 0.5) * step(y - 0.895, 0.002)
    return tint(0.8 + 0.6 * (x - 0.05) / 1.4 - 0.14 * bars, WHITE)
