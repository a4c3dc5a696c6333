"""Clean scenes in linear light, as [row, column, colour], with white near 1."""

import string
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

Scene = NDArray[np.float32]

SIDE = 384


def log_uniform(random: Generator, least: float, most: float) -> float:
    return float(np.exp(random.uniform(np.log(least), np.log(most))))


class Photographs:
    """Crops of a folder's sRGB pictures. Detailed ones are drawn more often, since there is more to learn."""

    def __init__(self, folder: Path) -> None:
        paths = sorted(p for p in folder.iterdir() if p.suffix.lower() in (".png", ".jpg", ".jpeg", ".tif"))
        self.pictures = [p for p in (Image.open(p).convert("RGB") for p in paths) if min(p.size) >= SIDE]
        if not self.pictures:
            raise SystemExit(f"{folder} holds no picture of {SIDE} x {SIDE} pixels or more")
        detail = [np.abs(np.diff(np.asarray(p, np.int16)[..., 1], axis=0)).mean() for p in self.pictures]
        self.chances = np.clip(detail, 1, 7) * np.sqrt([p.width * p.height for p in self.pictures])

    def __call__(self, random: Generator) -> Scene:
        picture = self.pictures[random.choice(len(self.pictures), p=self.chances / self.chances.sum())]
        side = SIDE if random.random() < 0.6 else min(round(SIDE * random.uniform(0.7, 2)), *picture.size)
        left, top = (int(random.integers(length - side + 1)) for length in picture.size)
        crop = picture.crop((left, top, left + side, top + side)).resize((SIDE, SIDE), Image.LANCZOS)
        scene = _linear(np.rot90(np.asarray(crop), random.integers(4)))
        return scene[..., random.permutation(3)] if random.random() < 0.2 else scene


def dead_leaves(random: Generator) -> Scene:
    """Shapes of every size that hide each other (Achddou, Gousseau and Ladjal 2021)."""
    canvas = Image.new("RGB", (2 * SIDE,) * 2, _colour(random, 0.3))
    draw, smallest, vivid = ImageDraw.Draw(canvas), log_uniform(random, 3, 30), random.uniform(0.05, 0.6)
    corners = random.choice([0, 0, 3, 4])
    for _ in range(min(int(3e5 / smallest**2), 8000)):
        radius = min(smallest / np.sqrt(1 - random.random()), SIDE / 2)
        x, y = random.uniform(0, 2 * SIDE, 2)
        if corners:
            draw.regular_polygon((x, y, radius), int(corners), random.uniform(0, 360), _colour(random, vivid))
        else:
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), _colour(random, vivid))
    return _linear(canvas.reduce(2)) * np.exp(random.uniform(0, 0.2) * clouds(random))


def text(random: Generator) -> Scene:
    """Lines of print and bars, upright or at any angle."""
    canvas = Image.new("RGB", (3 * SIDE,) * 2, _colour(random, 0.2))
    draw, top = ImageDraw.Draw(canvas), 0
    while top < 3 * SIDE:
        size, ink = round(log_uniform(random, 16, 100)), _colour(random, 0.4)
        if random.random() < 0.25:
            step = log_uniform(random, 5, 40)
            for x in np.arange(0, 3 * SIDE, step):
                draw.rectangle((x, top, x + step / 2 - 1, top + size), ink)
        else:
            letters = random.choice(list(string.ascii_letters + string.digits + " " * 10), 8 * SIDE // size)
            draw.text((0, top), "".join(letters), ink, ImageFont.load_default(size))
        top += round(1.2 * size)
    turned = canvas.rotate(random.choice([0, 90, random.uniform(0, 360)]), Image.BILINEAR)
    return _linear(turned.crop((SIDE // 2,) * 2 + (5 * SIDE // 2,) * 2).reduce(2))


def lattices(random: Generator) -> Scene:
    """Patches of exactly repeating motifs, as of screens, crystals and charts, where BM3D is at its best."""
    scene = np.empty((SIDE, SIDE, 3), np.float32)
    scene[:] = _linear(_colour(random, 0.2))
    rows, columns = np.mgrid[:SIDE, :SIDE]
    for _ in range(40):
        period, dot = round(log_uniform(random, 2, 14)), random.choice([1, 1, 1, 2, 3, 4])
        down, across = rows // dot % period, columns // dot % period
        masks = (
            (random.random((period, period)) < random.random())[down, across],
            (down == 0) & (across == 0),
            (down < period / 2) ^ (across < period / 2),
            (random.integers(-1, 2) * down + random.integers(2) * across) % period
            < random.integers(1, period),
        )
        inks = _linear([_colour(random, 0.2), _colour(random, 0.2)])
        if random.random() < 0.5:
            inks = random.permutation([[0.0] * 3, [1.0] * 3])
        top, left = random.integers(-30, SIDE - 30, 2)
        height, width = random.integers(40, 150, 2)
        patch = np.s_[max(top, 0) : top + height, max(left, 0) : left + width]
        scene[patch] = inks[masks[random.integers(4)][patch].astype(int)]
    return scene


def stars(random: Generator) -> Scene:
    points = np.zeros((2 * SIDE, 2 * SIDE, 3), np.float32)
    count, width = round(log_uniform(random, 100, 2500)), 2 * random.uniform(0.6, 2)
    peaks = 0.01 / (1.001 - random.random((count, 1))) ** 1.3 * random.uniform(0.6, 1.4, (count, 3))
    points[*random.integers(2 * SIDE, size=(2, count))] = peaks * 2 * np.pi * width**2
    rows, columns = np.ogrid[: 2 * SIDE, : 2 * SIDE]
    for _ in range(random.integers(5)):  # Trails of meteors and satellites
        angle, (y, x) = random.uniform(0, np.pi), random.uniform(0, 2 * SIDE, 2)
        distance = np.abs((rows - y) * np.cos(angle) + (columns - x) * np.sin(angle))
        points += np.maximum(1 - distance, 0)[..., None] * log_uniform(random, 0.003, 0.1) * width
    points = gaussian_filter(points, (width, width, 0)).reshape(SIDE, 2, SIDE, 2, 3).mean((1, 3))
    return points + log_uniform(random, 0.003, 0.1) * np.exp(random.uniform(0, 0.3) * clouds(random))


def cells(random: Generator) -> Scene:
    """Glowing bodies and filaments on a dark background."""
    field = gaussian_filter(random.standard_normal((SIDE, SIDE)), random.uniform(3, 14))[..., None]
    field /= field.std()
    bodies = (field > random.uniform(0, 1.3)) * np.exp(random.uniform(0, 0.6) * clouds(random))
    filaments = np.exp(-np.square(clouds(random, 2) / 0.06)) * random.choice([0, 0.5])
    scene = bodies * random.uniform(0.1, 0.6, 3) + filaments * random.random(3)
    return gaussian_filter(scene, (random.uniform(0.6, 2),) * 2 + (0,)) + log_uniform(random, 0.003, 0.1)


def gradients(random: Generator) -> Scene:
    """Sky, walls and whatever is out of focus."""
    shading = np.concatenate([clouds(random, 2.5) for _ in range(3)], 2)
    shading = random.uniform(0, 0.8) * shading[..., :1] + random.uniform(0, 0.1) * shading
    return _linear(_colour(random, 0.3)) * np.exp(shading) + 0.002


def draw_scene(random: Generator, photographs: Photographs) -> Scene:
    shares: dict[Callable[[Generator], Scene], float] = {
        photographs: 0.75,
        lattices: 0.05,
        dead_leaves: 0.06,
        text: 0.035,
        stars: 0.045,
        cells: 0.03,
        gradients: 0.03,
    }
    return list(shares)[random.choice(len(shares), p=list(shares.values()))](random).astype(np.float32)


def _linear(coded: object) -> Scene:
    values = np.asarray(coded, np.float32) / 255
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def _colour(random: Generator, vivid: float) -> tuple[int, ...]:
    grey = random.uniform(20, 240)
    return tuple(int(min(max(grey * (1 + vivid * step), 0), 255)) for step in random.standard_normal(3))


def clouds(random: Generator, slope: float | None = None) -> Scene:
    """One channel of sigma 1, whose amplitude falls with this power of the frequency."""
    frequency = np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE))
    frequency[0, 0] = np.inf
    spectrum = np.fft.rfft2(random.standard_normal((SIDE, SIDE)))
    field = np.fft.irfft2(spectrum / frequency ** (slope or random.uniform(0.8, 2)))
    return (field / field.std())[..., None].astype(np.float32)
