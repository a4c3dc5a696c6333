"""Overexposed Bayer mosaics with their truth: photographs, HDR scenes, and drawn lamps and skies."""

from pathlib import Path

import imagecodecs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image
from scipy.ndimage import correlate1d

from training.scenes import log_uniform, text

Scene = NDArray[np.float32]

#: From linear sRGB to a typical sensor's white-balanced colours.
CROSSTALK = np.array([[0.62, 0.32, 0.06], [0.1, 0.74, 0.16], [0.03, 0.3, 0.67]])


#: Pages of drawn print, which count among the photographs.
PRINTS = 8


class Scenes:
    """Linear light, [row, column, colour], and a fourth plane that is 1 where the source did not clip."""

    def __init__(self, photographs: Path, hdr_scenes: Path) -> None:
        self.photographs, self.hdr = [], []
        for path in sorted(photographs.glob("*.png")):
            srgb = np.asarray(Image.open(path).convert("RGB"), np.float32) / 255
            self.photographs.append(_planes(srgb**2.2, srgb.max(2) < 0.985))
        for path in sorted(hdr_scenes.glob("*.hdr")):
            light = imagecodecs.rgbe_decode(path.read_bytes())
            self.hdr.append(_planes(light / light.mean(), np.ones(light.shape[:2])))
        if not (self.photographs and self.hdr):
            raise SystemExit("the first folder must hold PNG photographs, and the second .hdr scenes")
        for seed in range(PRINTS):
            page = text(np.random.default_rng(seed))
            self.photographs.append(_planes(page, np.ones(page.shape[:2])))

    def __call__(self, random: Generator, kind: str, side: int, cell: int) -> tuple[Scene, Scene, Scene]:
        """The sensor's colours with 1 at the clip level, where they are valid, and its response to white."""
        sources = self.hdr if kind == "hdr" else self.photographs
        light, valid = _crop(random, sources[random.integers(len(sources))], side)
        if kind == "photograph":  # Finished photographs are more vivid than their scenes.
            light += max(random.uniform(-0.4, 0.7), 0) * (light.mean(2, keepdims=True) - light)
            light *= np.exp(random.normal(0, 0.1) * np.float32([1, 0, -1]))
        elif kind == "matte":
            light, valid = _matte(random, side), np.ones_like(valid)
        if random.random() < 0.05:
            light = light[..., random.permutation(3)]
        mix = random.uniform(0.6, 1.2) if random.random() < 0.9 else 0
        white = np.array([random.uniform(0.35, 0.75), 1, random.uniform(0.45, 0.85)])
        white = white if random.random() < 0.88 else np.ones(3)
        to_sensor = ((mix * CROSSTALK + (1 - mix) * np.eye(3)).T * white).astype(np.float32)
        seen = np.maximum(light @ to_sensor, 0)
        seen /= max(np.quantile(seen[::4, ::4].max(2), random.uniform(0.5, 0.95)), 1e-3)
        seen *= random.uniform(1, 2) if kind == "matte" else 1
        if kind == "photograph" and random.random() < 0.1:  # White that only noise takes to the clip level
            seen, valid = seen * (random.uniform(0.92, 1.02) / max(seen.max(), 1e-3)), np.ones_like(valid)
        elif kind == "drawn":
            seen, valid = _drawn(random, seen, to_sensor), np.ones_like(valid)
        lens = random.uniform(0.3, 0.8) * (1 if cell == 2 else random.uniform(1, 2))
        # A camera's white balance is seldom quite that of the highlight's light.
        white = white * np.exp(random.normal(0, 0.1) * np.array([1, 0, -1]) + random.normal(0, 0.045, 3))
        return _through_lens(random, seen, lens), valid, white.astype(np.float32)


def _through_lens(random: Generator, seen: Scene, sigma: float) -> Scene:
    """Half of the lenses blur and place red and blue a little differently, which tints every edge."""
    aberration, planes = random.random() * (random.random() < 0.5), []
    for colour, plane in enumerate(np.moveaxis(seen, 2, 0)):
        own = aberration * (colour != 1)
        width = sigma * np.exp(random.normal(0, 0.25 * own))
        for axis in 0, 1:
            taps = np.exp(-0.5 * ((np.arange(-4, 5) - random.normal(0, 0.5 * sigma * own)) / width) ** 2)
            plane = correlate1d(plane, taps / taps.sum(), axis)
        planes.append(plane)
    return np.stack(planes, 2)


def _planes(light: Scene, valid: NDArray) -> list[Image.Image]:
    return [Image.fromarray(np.float32(plane)) for plane in (*np.moveaxis(light, 2, 0), valid)]


def _crop(random: Generator, planes: list[Image.Image], side: int) -> tuple[Scene, Scene]:
    """From the whole picture down to a part that is enlarged, which is as soft as a 24 MP frame."""
    size = planes[0].size
    taken = min(side * log_uniform(random, 0.2 if random.random() < 0.25 else 0.9, 2.5), *size)
    left, top = (random.uniform(0, length - taken) for length in size)
    box = left, top, left + taken, top + taken
    crop = np.stack([plane.resize((side, side), Image.BILINEAR, box) for plane in planes], 2)
    return crop[..., :3], crop[..., 3] > 0.999


def _matte(random: Generator, side: int) -> Scene:
    """Paper and paint under light that changes slowly, where a colour stays near its clip level for long."""

    def paint() -> NDArray:
        colour = random.random(3) ** 2
        return log_uniform(random, 0.2, 1) ** 0.5 * (1 - random.random() ** 2 * (1 - colour / colour.max()))

    scene = np.zeros((side, side, 3), np.float32) + paint()
    for _ in range(random.integers(12)):
        (top, left), (height, width) = random.integers(side, size=2), random.integers(4, side // 2, size=2)
        scene[top : top + height, left : left + width] = paint() * random.choice([1, 1, 0.1])
    shading = Image.fromarray(random.normal(0, random.uniform(0.05, 0.3), (3, 3)).astype(np.float32))
    return scene * np.exp(shading.resize((side, side), Image.BICUBIC))[..., None]


def _drawn(random: Generator, photograph: Scene, to_sensor: Scene) -> Scene:
    """Flat lamps, glows and skies, over a dim photograph or a plain ground."""

    def colour(most_vivid: float) -> Scene:
        light = np.exp(random.normal(0, 0.5) * np.array([1, 0, -1]))
        light = light if random.random() < 0.5 else random.random(3) ** random.uniform(0, most_vivid)
        return light @ to_sensor / (light @ to_sensor).max()

    side = len(photograph)
    scene = np.minimum(photograph, 2) * random.uniform(0, 0.3) * (random.random() < 0.5)
    scene = scene + log_uniform(random, 0.01, 0.4) * colour(1)
    y, x = np.indices((side, side), np.float32) / side
    is_sky = random.random() < 0.3
    ground = scene.copy()
    if is_sky:
        scene = (random.uniform(0.2, 1) + random.uniform(0, 2) * y)[..., None] * colour(1)
    for _ in range(1 if is_sky else random.integers(1, 6)):
        distance = np.hypot((y - random.random()) * log_uniform(random, 0.6, 1.6), x - random.random())
        size, shape = log_uniform(random, 0.15 if is_sky else 0.03, 0.4), random.integers(is_sky, 4)
        if shape in (0, 3) and not is_sky:
            profile = np.clip((size - distance) * side / random.uniform(1, 4), 0, 1)
        else:
            squares = (distance / size) ** 2
            profile = np.exp(-squares) if shape == 1 else (1 + 2 * squares) ** -random.uniform(1, 2)
        scene = scene + profile[..., None] * colour(1 if is_sky else 4) * log_uniform(random, 1.1, 7)
    if is_sky and random.random() < 0.7:
        scene = np.where((y > random.uniform(0.5, 1) + random.normal(0, 0.1) * x)[..., None], ground, scene)
    return scene.astype(np.float32)
