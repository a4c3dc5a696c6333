"""Simulated bursts and brackets, with their truth."""

from collections.abc import Sequence
from dataclasses import replace

import imagecodecs
import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from benchmarks.cases import CROSSTALK, SENSITIVITY, Picture
from benchmarks.data import data_path, picture
from benchmarks.dng import sampled
from benchmarks.highlights import CAMERA
from benchmarks.sensors import LAYOUTS, SCENES
from clipdenoise.frame import RGGB, Frame, Layout
from clipdenoise.io.fields.tags import RATIONAL, T, number_tag
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.response import linearize
from clipdenoise.simulation.drawing import add_noise

HIGH_ISO, LOW_ISO = NoiseModel(0.004, 4e-4, -0.032, 1), NoiseModel(4e-4, 2e-6, -0.032, 1)
#: In pixels: what each side of a scene loses, so that no view leaves it.
MARGIN = 24
#: Where the square that moves lies in the first view.
SQUARE = np.s_[156:252, 176:272]


def photograph(name: str) -> Picture:
    """As a sensor sees it through a lens."""
    light = linearize(picture(name)[..., :3], "srgb")
    return 0.9 * gaussian_filter(light, (0.5, 0.5, 0)) @ CROSSTALK.T * SENSITIVITY


def hdr_scene(name: str) -> Picture:
    """With 12% of green past 1."""
    light = gaussian_filter(imagecodecs.rgbe_decode(data_path(name).read_bytes()), (0.7, 0.7, 0))
    seen = light @ CROSSTALK.T * SENSITIVITY
    return seen / np.quantile(seen[..., 1], 0.88)


def views(
    scene: Picture,
    count: int,
    seed: int = 0,
    *,
    shift: float = 10,
    degrees: float = 0.5,
    perspective: float = 0,
    parallax: float = 0,
    speed: int = 0,
) -> list[Picture]:
    """The first is unmoved. `perspective` and `parallax` are in pixels too, and `speed` is the square's."""
    random, middle, seen = np.random.default_rng(seed), np.array(scene.shape[:2]) / 2, []
    places = np.indices(scene.shape[:2])[:, MARGIN:-MARGIN, MARGIN:-MARGIN] - middle[:, None, None]
    for number in range(count):
        light = scene.copy()
        if speed:
            light[180:276, 200 + speed * number : 296 + speed * number] = scene[-100:-4, -100:-4][::-1]
        angle, *amounts = random.uniform(-1, 1, 7) * (number > 0)
        cos, sin = np.cos(np.radians(angle * degrees)), np.sin(np.radians(angle * degrees))
        moved = np.tensordot([[cos, -sin], [sin, cos]], places, 1)
        moved *= 1 + perspective * np.tensordot(amounts[:2], places, 1) / middle.max() ** 2
        nearness = 0.5 + 0.5 * np.tanh((places[0] + 0.3 * middle[0] * np.sin(places[1] / 60)) / 20)
        moved += np.reshape(middle + shift * np.array(amounts[2:4]), (2, 1, 1))
        moved += parallax * np.multiply.outer(amounts[4:], nearness)
        planes = (map_coordinates(plane, moved, mode="reflect") for plane in np.moveaxis(light, 2, 0))
        seen.append(np.dstack(list(planes)).clip(0))
    return seen


def random_burst(seed: int, photographs: Sequence[Picture] = ()) -> tuple[list[Frame], Picture, str]:
    """Frames of a random sensor, scene and motion, with flicker or as a bracket; the truth; and words."""
    random = np.random.default_rng(seed)
    pattern, kind = str(random.choice(sorted(LAYOUTS.keys() - {"CMYG"}))), str(random.choice(list(SCENES)))
    if random.random() < 0.5 and len(photographs):
        kind, scene = "photograph", photographs[random.integers(len(photographs))][:400, :400]
    else:
        scene = gaussian_filter(SCENES[kind](random, 400), (0.7, 0.7, 0)) @ CROSSTALK.T * SENSITIVITY
    count, stops, electrons = random.integers(2, 9), random.uniform(-6, 1), 10 ** random.uniform(2, 4.5)
    noise = NoiseModel(1 / electrons, (random.uniform(1, 5) / electrons) ** 2, -0.05, 1)
    size = random.choice([0, 0.3, 1])
    motion = {"shift": 12 * size, "degrees": size, "perspective": 2 * size, "speed": random.choice([0, 9])}
    spread = random.choice([0.03, 3], p=[0.7, 0.3])
    exposures = 2 ** np.r_[0, random.uniform(-spread, spread, count - 1)]
    seen = views(scene * 2**stops / np.quantile(scene, 0.98), count, seed, **motion)
    frames, truth = exposed(seen, noise, LAYOUTS[pattern], list(exposures), seed)
    if random.random() < 0.5:
        frames = [replace(each, metadata=CAMERA) for each in frames]
    words = f"{seed}: {count} frames of {kind}, {pattern}, {stops:+.1f} EV, {electrons:.0f} e"
    return frames, truth, words


def exposed(
    seen: Sequence[Picture],
    noise: NoiseModel,
    layout: Layout = RGGB,
    exposures: Sequence[float] | None = None,
    seed: int = 0,
) -> tuple[list[Frame], Picture]:
    """The frames, whose metadata states any `exposures`, and the truth of the first."""
    truths, frames = [sampled(each, layout) if layout.pattern else each for each in seen], []
    for number, truth in enumerate(truths):
        exposure = exposures[number] if exposures else 1
        exif = {T.ExposureTime: number_tag(RATIONAL, exposure / 100)} if exposures else {}
        data = add_noise(np.minimum(truth * exposure, 50), noise, 100 * seed + number)
        frames.append(Frame(data, layout, metadata=replace(CAMERA, exif=exif)))
    return frames, truths[0]
