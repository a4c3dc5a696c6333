"""What is left in the deep shadows of real frames: a maze between the greens, and chroma noise."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, minimum_filter, uniform_filter

import clipdenoise
from benchmarks.cases import Picture
from benchmarks.data import data_path
from clipdenoise.frame import Frame, Layout


def phone_frames() -> tuple[Frame, Picture, Picture]:
    """A noisy frame, and two means of other frames of its scene."""
    files = (data_path(f"phone/window_{part}.tif") for part in ("noisy", "mean_a", "mean_b"))
    noisy, first, second = (clipdenoise.read(file, cfa="GRBG") for file in files)
    return noisy, first.data.astype(float), second.data.astype(float)


def maze(data: Picture, layout: Layout) -> Picture:
    """On the greens' own grid a maze is a checkerboard, which a lens hardly passes."""
    sites, signed = dict(layout.sites()), np.zeros(data.shape)
    signed[sites["G1"]], signed[sites["G2"]] = data[sites["G1"]], -data[sites["G2"]]
    return gaussian_filter(signed, 1.5)[::2, ::2]


def chroma_noise(data: Picture, layout: Layout) -> Picture:
    """Red and blue less green, between blurs of 4 and 32 samples."""
    sites = dict(layout.sites())
    green = (data[sites["G1"]] + data[sites["G2"]]) / 2
    tints = np.stack([data[sites["R"]] - green, data[sites["B"]] - green])
    return gaussian_filter(tints, (0, 2, 2)) - gaussian_filter(tints, (0, 16, 16))


def shares_left(noisy: Picture, result: Picture, layout: Layout, level: Picture) -> tuple[float, ...]:
    """Of the maze and of the chroma noise, where `level` is darkest. Both pictures should hold no scene."""
    dark = _darkest(level)
    return tuple(
        float(part(result, layout)[..., dark].std() / part(noisy, layout)[..., dark].std())
        for part in (maze, chroma_noise)
    )


def in_burst(**options: object) -> tuple[float, ...]:
    """The scene cancels in the difference of two frames."""
    first, second = (_corner(f"raws/burst_imx296/{number:02}.dng") for number in range(2))
    difference = clipdenoise.denoise(first, **options).data - clipdenoise.denoise(second, **options).data
    return shares_left(first.data - second.data, difference, first.layout, first.data + second.data)


def in_dark_frame(**options: object) -> tuple[float, ...]:
    dark = _corner("raws/rpi_imx296_dark_a.dng")
    result = clipdenoise.denoise(dark, **options).data
    return shares_left(dark.data, result, dark.layout, np.zeros(result.shape))


def in_phone(**options: object) -> tuple[float, ...]:
    """With one noisy frame, chroma noise cannot be told from colour that was lost, so both count."""
    noisy, first, second = phone_frames()
    result, layout, dark = clipdenoise.denoise(noisy, **options).data, noisy.layout, _darkest(first + second)
    before, after = (
        (chroma_noise(data - first, layout) * chroma_noise(data - second, layout))[:, dark].mean()
        for data in (noisy.data, result)
    )
    return shares_left(noisy.data, result, layout, first + second)[0], float(np.sqrt(after / before))


def _corner(name: str) -> Frame:
    frame = clipdenoise.read(data_path(name))
    return replace(frame, data=frame.data[:1000, :1000].copy())


def _darkest(level: Picture) -> NDArray[np.bool_]:
    smooth = uniform_filter(level[::2, ::2], 16)
    return minimum_filter(smooth <= np.quantile(smooth, 0.4), 9, mode="constant")


def real_shadows() -> Iterator[dict[str, str]]:
    """Deep shadows of real frames

    What is left of the noisy frame's maze (the checkerboard between the greens) and of its chroma noise (red
    and blue less green, between blurs of 4 and 32 samples), as RMS, in the darkest 40% of the frame.
    The phone's figure is its whole error of colour, lost detail included.
    """
    for name, measure in (
        ("IMX296 burst", in_burst),
        ("IMX296 dark frame", in_dark_frame),
        ("Phone", in_phone),
    ):
        row = {"Frame": name}
        for preset in ("fast", "standard"):
            left = measure(preset=preset)
            row |= {f"Maze, {preset}": f"{left[0]:.1%}", f"Chroma, {preset}": f"{left[1]:.1%}"}
        yield row
