"""How many defects are corrected, and how much that is real is lost with them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

import clipdenoise
from benchmarks.cases import CROSSTALK, SENSITIVITY, known, without_defects
from benchmarks.data import pictures, psnr
from benchmarks.dng import KODAK_NOISE, LAYOUTS, sampled
from clipdenoise.frame import Frame, Layout
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.response import linearize
from clipdenoise.simulation.drawing import add_noise

Picture = NDArray[np.float64]

HOT_SHARE = 0.0005
#: In sigmas of the noise: a hot pixel nearer than this to the true level looks like any other sample.
VISIBLE = 6


def kodak_in_camera() -> list[Picture]:
    return [linearize(picture, "srgb") @ CROSSTALK.T * SENSITIVITY for picture in pictures("pictures/kodak")]


def trial(clean: Picture, layout: Layout, seed: int, *, stuck: bool = True) -> tuple[int, int, int, float]:
    """The hot pixels that were added, visible, and both visible and corrected; and their cost in PSNR."""
    random = np.random.default_rng(seed)
    profile = known(KODAK_NOISE, layout.names)
    sound = Frame(add_noise(clean, KODAK_NOISE, seed), layout)
    hot = replace(sound, data=sound.data.copy())
    places = random.choice(clean.size, round(HOT_SHARE * clean.size), replace=False)
    rise = 1 if stuck else random.uniform(0.3, 1, len(places))
    hot.data.flat[places] = np.minimum(sound.data.flat[places] + rise, 1)
    truth = clean.flat[places]
    visible = hot.data.flat[places] - truth > VISIBLE * KODAK_NOISE.sigma(truth)
    without, corrected = (without_defects(frame, profile)[0] for frame in (sound, hot))
    changed = corrected.data.flat[places] != hot.data.flat[places]
    scores = [
        psnr(clipdenoise.denoise(frame, profile, refine=False), clean) for frame in (without, corrected)
    ]
    return len(places), int(visible.sum()), int(np.sum(visible & changed)), scores[0] - scores[1]


def star_field(layout: Layout, blur: float, model: NoiseModel) -> tuple[Frame, int]:
    """Coloured Gaussian stars with peaks of 0.1 to 3 on a dark sky, and their number."""
    random, side, count = np.random.default_rng(0), 18, 24
    offsets = np.arange(side) - random.uniform(7, 10, (2, count, count, 1))
    down, across = np.exp(-0.5 * (offsets / blur) ** 2)
    colours = random.uniform(0.6, 1.4, (count, count, 3)) * 10 ** random.uniform(-1, 0.5, (count, count, 1))
    sky = 0.02 + np.einsum("rcy,rcx,rck->rycxk", down, across, colours * SENSITIVITY)
    return Frame(add_noise(sampled(sky.reshape(count * side, -1, 3), layout), model), layout), count**2


def hot_pixels() -> Iterator[dict[str, str]]:
    """Hot pixels

    0.05% of the samples of twelve Kodak pictures (a = 0.003, b = 0.0002, model known) are stuck at
    white, or raised by 0.3 to 1. One is visible if it lies six sigmas of the noise above the true
    level. The loss is the mean against the same run without hot pixels, with BM3D alone. These pictures are
    sharper than a camera's raw, which makes this the hard case.
    """
    scenes = kodak_in_camera()
    for name, stuck in [*((name, True) for name in LAYOUTS), ("Bayer", False)]:
        layout = LAYOUTS[name]
        trials = [
            trial(sampled(scene, layout), layout, seed, stuck=stuck) for seed, scene in enumerate(scenes)
        ]
        added, visible, corrected, loss = np.mean(trials, 0)
        yield {
            "Layout": name,
            "Hot pixels": "stuck" if stuck else "raised",
            "Visible": f"{visible / added:.1%}",
            "Of those, corrected": f"{corrected / visible:.1%}",
            "Loss in dB": f"{loss:.3f}",
        }


def stars() -> Iterator[dict[str, str]]:
    """Stars taken for hot pixels

    The share of 576 Gaussian stars that lose a sample, by the star's full width at half maximum. Peaks
    are 0.1 to 3 on a sky of 0.02, with a = 0.003 and b = 0.0002.
    """
    for name, layout in LAYOUTS.items():
        row = {"Layout": name}
        for width in 1, 1.25, 1.5, 2, 3:
            frame, count = star_field(layout, width / 2.355, KODAK_NOISE)
            row[f"{width} samples"] = (
                f"{without_defects(frame, known(KODAK_NOISE, layout.names))[1] / count:.1%}"
            )
        yield row


BENCHMARKS = [hot_pixels, stars]
