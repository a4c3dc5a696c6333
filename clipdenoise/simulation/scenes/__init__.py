"""Generated scenes, in linear sRGB light. Each has highlights that go past 1."""

import math

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.simulation.scenes import chart, lamp, night
from clipdenoise.simulation.scenes.canvas import Canvas

SCENES = {"lamp": lamp.paint, "chart": chart.paint, "night": night.paint}

#: A larger picture repeats the scene, so that its samples hold as much detail as a small one's.
MAX_PAINTED = 3_000_000


def paint_scene(name: str, width: int, height: int) -> Image:
    """The scene as (height, width, 3), or the part that repeats if that is past MAX_PAINTED."""
    repeats = math.ceil(math.sqrt(width * height / MAX_PAINTED))
    canvas = Canvas(math.ceil(width / repeats), math.ceil(height / repeats))
    SCENES[name](canvas)
    # Rounding hides the last bits of exp and sin, which differ between CPUs and would change the noise drawn.
    return (np.round(canvas.light * 2**14) / 2**14).astype(np.float32)
