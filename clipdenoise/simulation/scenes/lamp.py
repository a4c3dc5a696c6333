"""A table at night. The pattern of the lamp's shade lies just past the clip level, and its bulb far past."""

import math
from functools import partial

import numpy as np

from clipdenoise.simulation.scenes.canvas import (
    EVERYWHERE,
    Canvas,
    Colour,
    Field,
    Point,
    around,
    blend,
    distance_to,
    grain,
    step,
    tint,
)

BULB = (0.47, 0.455)
TABLE = 0.76
SHADE_TOP, SHADE_BOTTOM = 0.17, 0.45
WARM = np.array([1.12, 0.96, 0.7])


def paint(canvas: Canvas) -> None:
    canvas.fill(EVERYWHERE, _wallpaper)
    _painting(canvas)
    canvas.fill((-1, TABLE, 3, 2), _wood)
    canvas.fill(
        (0.66, 0.85, 1.6, 2), _cloth, lambda x, y: 0.8 * np.abs(x - 1.06 + 0.3 * (y - 0.85)) - 0.35 * y
    )
    _books(canvas)
    _fern(canvas)
    _vase(canvas, (1.3, 0.82), 0.19, 0.06, (0.5, 0.12, 0.05))
    _vase(canvas, (BULB[0], 0.85), 0.3, 0.085, (0.02, 0.07, 0.4))
    _fruit(canvas, (0.83, 0.875), 0.052, (0.9, 0.26, 0.015), (0.9, 0.33, 0.02))
    _fruit(canvas, (1.06, 0.885), 0.05, (0.3, 0.55, 0.04), (0.5, 0.6, 0.06))
    _fruit(canvas, (0.945, 0.91), 0.055, (0.6, 0.015, 0.02), (0.75, 0.16, 0.03))
    light, x, y = canvas.view()
    light *= _lighting(x, y)
    _lamp(canvas)


def _lighting(x: Field, y: Field) -> Field:
    """The shade lets a cone of light up the wall and another down to the table."""
    aside, above = np.abs(x - BULB[0]), 0.33 - y
    up = step(above - np.hypot(0.12, 1.05 * aside), 0.06)
    down = step(-above - np.hypot(0.06, 0.62 * aside), 0.07)
    near = 1 / (1 + (np.hypot(aside, above) / 0.42) ** 2) ** 1.5
    return tint(near * (0.5 + 1.3 * up + 1.7 * down), WARM) + np.array([0.06, 0.07, 0.1])


def _wallpaper(x: Field, y: Field) -> Field:
    u, v = 2 * np.pi * x / 0.125, 2 * np.pi * y / 0.17
    lattice = np.cos(u) + np.cos(v)
    petals = np.abs(lattice) + 0.3 * np.cos(3 * u) * np.cos(3 * v)
    ink = step(0.13 - np.abs(lattice), 0.2) + step(0.22 - np.abs(petals - 1.55), 0.2)
    return tint(1 + 0.05 * grain(150 * x, 30 * y, 1), blend(ink, (0.13, 0.27, 0.27), (0.33, 0.4, 0.3)))


def _wood(x: Field, y: Field) -> Field:
    depth = 1 / (np.maximum(y, TABLE) - 0.3)
    across = (x - 0.75) * depth
    rings = np.sin(95 * depth + 7 * grain(1.3 * across, 7 * depth, 2)) + grain(9 * across, 130 * depth, 2)
    return blend(step(rings, 4), (0.2, 0.07, 0.025), (0.56, 0.28, 0.1))


def _cloth(x: Field, y: Field) -> Field:
    depth = 1 / (y - 0.3)
    checks = step(np.sin(62 * (x - 1.2) * depth), 0.6) + step(np.sin(75 * depth), 0.8)
    return blend(checks / 2, (0.8, 0.78, 0.72), (0.06, 0.13, 0.42))


def _painting(canvas: Canvas) -> None:
    box = np.array([0.85, 0.13, 1.25, 0.43])
    inward = np.array([1, 1, -1, -1])
    canvas.shadow((1.075, 0.29), 0.21, 0.15)
    for inset, colour in (0, (0.5, 0.3, 0.07)), (0.008, (0.12, 0.06, 0.02)), (0.016, (0.85, 0.83, 0.78)):
        canvas.fill(tuple(box + inset * inward), colour)
    view = tuple(box + 0.04 * inward)
    canvas.fill(view, lambda x, y: blend(step(y - 0.23, 0.16), (0.15, 0.35, 0.85), (1, 0.45, 0.15)))
    canvas.disc((1.11, 0.26), 0.024, (1, 0.95, 0.7))

    def ridge(number: int, x: Field, y: Field) -> Field:
        return 0.285 + 0.033 * number + 0.025 * grain(16 * x + 9 * number, 0 * x, 4) - y

    for number, colour in enumerate([(0.35, 0.2, 0.35), (0.12, 0.1, 0.25), (0.02, 0.07, 0.08)]):
        canvas.fill(view, colour, partial(ridge, number))


def _books(canvas: Canvas) -> None:
    def cloth(colour: Colour, top: float, x: Field, y: Field) -> Field:
        rounded = 0.35 + 0.65 * np.sin(np.pi * np.clip((y - top) / 0.05, 0, 1)) ** 0.5
        return tint(rounded * (1 + 0.12 * grain(300 * x, 300 * y, 1)), colour)

    canvas.shadow((0.83, 0.8), 0.21, 0.022)
    gold = (0.95, 0.75, 0.3)
    pile = [("SIMULATED", (0.33, 0.02, 0.03), 0.65), ("PHOTONS", (0.02, 0.16, 0.06), 0.675)]
    for number, (title, colour, left) in enumerate([*pile, ("POISSON", (0.04, 0.05, 0.22), 0.66)]):
        top, right = 0.75 - 0.05 * number, left + 0.33 - 0.03 * number
        canvas.fill((left, top, right, top + 0.05), partial(cloth, colour, top))
        canvas.write(title, ((left + right - 0.02 * len(title)) / 2, top + 0.015), 0.02, gold)
        for band in left + 0.02, left + 0.028, right - 0.028, right - 0.02:
            canvas.line((band, top + 0.004), (band, top + 0.046), 0.0013, gold)


def _fern(canvas: Canvas) -> None:
    for frond, lean in enumerate((-0.75, 0.6, -0.4, 0.28, -0.08)):
        here, heading = np.array([1.3, 0.65]), lean / 2
        for joint in range(18):
            heading += lean / 9
            ahead = here + (0.02 - 0.006 * abs(lean)) * np.array([math.sin(heading), -math.cos(heading)])
            canvas.line(tuple(here), tuple(ahead), 0.0013, (0.25, 0.35, 0.06))
            length = 0.045 * math.sin(math.pi * (joint / 18.5) ** 0.9)
            for turn in (heading - 1.1, heading + 1.1) if joint > 2 else ():
                tip = ahead + length * np.array([math.sin(turn), -math.cos(turn)])
                green = np.array([0.2, 0.62, 0.08]) * (0.55 + 0.13 * frond + 0.15 * math.sin(9 * turn))
                canvas.line(tuple(ahead), tuple(tip), length / 8, green, leaf=True)
            here = ahead


def _vase(canvas: Canvas, foot: Point, height: float, radius: float, glaze: Colour) -> None:
    def half_width(y: Field) -> Field:
        return radius * (0.64 + 0.36 * np.sin(5.2 * (foot[1] - y) / height - 0.3))

    def porcelain(x: Field, y: Field) -> Field:
        side = np.clip((x - foot[0]) / half_width(y), -1, 1)
        facing = np.sqrt(1 - side**2)
        up = (foot[1] - y + 0.012 * facing) / height
        waves = np.sin(60 * up + 1.8 * np.cos(11 * np.arcsin(side))) - 3 * step(np.abs(up - 0.4) - 0.26, 0.02)
        gloss = 0.8 * np.exp(-(((side + 0.35) / 0.1) ** 2) - ((up - 0.52) / 0.1) ** 2)
        return (
            tint(0.25 + 0.7 * facing, blend(step(waves, 0.8), glaze, (0.75, 0.75, 0.72))) + gloss[..., None]
        )

    canvas.shadow(foot, 1.4 * radius, 0.3 * radius)
    box = (foot[0] - radius, foot[1] - height, foot[0] + radius, foot[1])
    canvas.fill(box, porcelain, lambda x, y: np.abs(x - foot[0]) - half_width(y))


def _fruit(canvas: Canvas, centre: Point, radius: float, skin: Colour, blush: Colour) -> None:
    def peel(x: Field, y: Field) -> Field:
        u, v = (x - centre[0]) / radius, (y - centre[1]) / radius
        lit = np.clip(-0.55 * u - 0.6 * v + 0.58 * np.sqrt(np.maximum(1 - u * u - v * v, 0)), 0, 1)
        gloss = 1.6 * np.exp(-((distance_to((-0.33, -0.36), u, v) / 0.13) ** 2))
        colour = blend(step(grain(7 * u, 1.5 * v), 2), skin, blush)
        return tint(0.12 + 1.4 * lit * (1 + 0.1 * grain(16 * u, 16 * v, 1)), colour) + gloss[..., None]

    canvas.shadow((centre[0] + 0.6 * radius, centre[1] + 0.85 * radius), 1.4 * radius, 0.35 * radius)
    canvas.disc(centre, radius, peel)
    left, top, *_ = around(centre, 0.8 * radius)
    canvas.line((centre[0], top), (left + radius, top - 0.35 * radius), 0.002, (0.12, 0.06, 0.02))


def _lamp(canvas: Canvas) -> None:
    def half_width(y: Field) -> Field:
        return 0.105 + 0.33 * (y - SHADE_TOP)

    def silk(x: Field, y: Field) -> Field:
        side = np.clip((x - BULB[0]) / half_width(y), -1, 1)
        down = (y - SHADE_TOP) / (SHADE_BOTTOM - SHADE_TOP)
        turn = np.arcsin(side)
        scallops = step(np.sin(26 * down + 4.5 * np.abs(np.cos(5 * turn))) - 0.3, 0.6)
        lit = 0.5 + 0.72 * (1 - side**2) ** 0.6 * np.exp(-(((down - 0.58) / 0.75) ** 2))
        hem = step(np.abs(down - 0.5) - 0.465, 0.01)
        colour = blend(step(lit - 0.75, 0.7), (1.25, 0.85, 0.4), (1.12, 1, 0.72))
        return tint(lit * (1 - 0.13 * scallops) * (1 - 0.6 * hem), colour)

    canvas.fill((BULB[0] - 0.012, BULB[1], BULB[0] + 0.012, 0.552), (0.5, 0.3, 0.06))
    canvas.glow(BULB, 0.075, 0.9 * WARM)
    canvas.disc(BULB, 0.036, 6 * WARM)
    canvas.fill((0, SHADE_TOP, 1, SHADE_BOTTOM), silk, lambda x, y: np.abs(x - BULB[0]) - half_width(y))
