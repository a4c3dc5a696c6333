"""Draws burst/: the chart through the simulated camera, four times, with a shaking hand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import affine_transform

import clipdenoise
from clipdenoise.io.fields.tags import T, text_tag
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise
from clipdenoise.simulation.files import BLACK, CAMERA, WHITE
from clipdenoise.simulation.scenes import paint_scene

#: Down and right in pixels, and the angle in degrees.
MOVES = (0, 0, 0), (2.6, -1.3, 0.2), (-3.1, 4.4, -0.3), (1.5, 5.7, 0.4)

folder, span = Path(__file__).parent, WHITE - BLACK
like, light = clipdenoise.read(folder / "chart.dng"), paint_scene("chart", 480, 320) @ CAMERA.T
for number, (down, right, degrees) in enumerate(MOVES):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    seen = np.empty(light.shape[:2])
    for name, index in like.layout.sites():
        plane = light[..., "RGB".index(name[0])]
        seen[index] = affine_transform(plane, [[cos, -sin], [sin, cos]], (down, right), mode="mirror")[index]
    data = np.rint(add_noise(seen.clip(0), NoiseModel(0.02, 0.001, -BLACK / span, 1), number) * span) / span
    exif = {T.DateTimeOriginal: text_tag(f"2020:01:01 12:00:0{number}")}
    frame = replace(like, data=data, record=None, metadata=replace(like.metadata, exif=exif))
    clipdenoise.write(folder / "burst" / f"{number}.dng", frame, overwrite=True)
