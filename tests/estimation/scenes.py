"""Scenes and layouts for the estimators' tests."""

import numpy as np
from scipy.ndimage import gaussian_filter

from clipdenoise.estimation.single import estimate_frame
from clipdenoise.frame import MONOCHROME, RGB, RGGB, Frame, Layout, as_frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise

USUAL = NoiseModel(0.004, 0.0004, 0, 1)


def layout_of(rows):
    pattern = tuple(map(tuple, rows.split()))
    return Layout(tuple(dict.fromkeys(rows.replace(" ", ""))), pattern)


XTRANS = layout_of("GGRGGB GGBGGR BRGRBG GGBGGR GGRGGB RBGBRG")
LAYOUTS = {
    "mono": MONOCHROME,
    "bayer": RGGB,
    "xtrans": XTRANS,
    "quad": layout_of("RRGG RRGG GGBB GGBB"),
    "cmyg": layout_of("CM YG"),
    "rgb": RGB,
}


def grain(shape, width, seed=0):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return field / field.std()


def scene(side=384, seed=0, texture=0.09):
    """A ramp from 0.02 to about 1, with edges, and fine texture on half of it."""
    shape = side, side
    ramp = 0.02 + 0.9 * np.linspace(0, 1, side) ** 1.5 + 0.08 * (grain(shape, 12, seed) > 0.7)
    return ramp * (1 + texture * grain(shape, 1, seed + 1) * (grain(shape, 20, seed + 2) > 0))


def coloured(grey, layout):
    data = np.dstack([grey] * 3) if layout is RGB else grey.copy()
    for name, index in layout.sites():
        data[index] *= {"R": 0.5, "B": 0.7, "C": 0.8, "M": 0.6}.get(name, 1)
    return data


def in_codes(data, layout=MONOCHROME, black=256, white=4095):
    """Normalised samples as a camera would store them."""
    codes = np.round(black + data * (white - black)).clip(0, white)
    levels = dict.fromkeys(layout.names, float(black))
    data = ((codes - black) / (white - black)).astype(np.float32)
    return Frame(data, layout, levels, float(white), quantized=True, is_raw=True)


def softly_saturated(clean, seed=0):
    """Shot noise with a = 2e-4, then wells that hold about 0.9, then read noise with b = 4e-6."""
    random = np.random.default_rng(seed + 50)
    wells = 0.9 + np.random.default_rng(49).normal(0, 0.002, clean.shape)
    return np.minimum(add_noise(clean, NoiseModel(2e-4, 0), seed), wells) + random.normal(
        0, 0.002, clean.shape
    )


def profile_of(picture):
    return estimate_frame(as_frame(picture)).profile
