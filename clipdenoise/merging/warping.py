"""Resampling a mosaic: demosaic, move, and keep each site's own colour.

Moving each plane by itself would alias, and lose 2 to 5 dB. The demosaicing is luma plus smooth chroma, after
Alleysson et al. 2005 and Dubois 2005. It is nearly linear, so the noise stays nearly white, and a frame that
did not move comes back as it was.
"""

import numpy as np

from clipdenoise.frame import Frame, Image, Layout, colour_of
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.flags import MISSING
from clipdenoise.frame.tiles import Window, cut_mirrored, map_tiles
from clipdenoise.merging.averaging import Aligned
from clipdenoise.merging.censoring import Censoring, near_clip, without
from clipdenoise.merging.motion import Motion, resampled, source_window
from clipdenoise.merging.placing import Placement

#: A tile's planes then stay in the processor's cache. The halo covers the blurs below.
TILE, HALO = (192, 384), 4
#: In logarithms: what is blown even in a short frame is lifted by this, so that it still is when resampled.
OVERSHOOT = 0.3
#: The low-pass filter of chroma. It takes out the carriers of a 2 x 2 pattern exactly.
CHROMA = np.array([1, 4, 6, 4, 1]) / 16


def aligned(frame: Frame, placement: Placement, censoring: Censoring, number: int, cells: Cells) -> Aligned:
    """The frame of this number, whose samples are used up."""
    layout, data, exposure = frame.layout, frame.data, placement.exposure
    unusable = cells.share(frame.flagged(MISSING) | (number not in censoring.highest and near_clip(frame)))
    centres = (2 * np.indices(unusable.shape) + 1) / np.reshape(unusable.shape, (2, 1, 1)) - 1
    cells.add(-exposure.offset_at(centres.astype(np.float32)), data)
    white = np.abs(cells.means(data)).mean((1, 2)) / exposure.gains + 1e-30
    whites = {name: float(white[layout.colours.index(colour_of(name))]) for name in layout.names}
    for name, index in layout.sites():
        data[index] *= np.float32(1 / exposure.gains[layout.colours.index(colour_of(name))])
    censoring.cut_off(data, layout)
    # Highlights that are many stops high would ring, so they are resampled as logarithms.
    knee = censoring.tops[censoring.reference] if censoring.fills(number) else 0
    scale = {name: each / max(whites.values()) * (knee or 1) for name, each in whites.items()}
    clips = layout.table({name: censoring.clips[name] * (1 - 1e-6) / scale[name] for name in layout.names})
    for name, index in layout.sites():
        data[index] *= np.float32(1 / scale[name])
    if knee:
        data, clips = np.arcsinh(data, out=data), np.arcsinh(clips)
        for (_, index), clip in zip(layout.sites(), clips.flat, strict=True):
            data[index] += np.float32(OVERSHOOT) * (data[index] >= clip)
    samples = warped(data, layout, placement.motion, clips, cells.threads)
    samples = np.sinh(samples, out=samples) if knee else samples
    for name, index in layout.sites():
        samples[index] *= np.float32(scale[name])
    (moved,), inside = placement.motion.moved(blur(unusable)[None], cells.side)
    models = [
        placement.noise(each) for each in (placement.profile, *layout.by_colour(placement.profile.planes))
    ]
    return Aligned(
        samples, without(np.abs(moved)) * inside, models[0], models[1:], min(4 * placement.shift, 1)
    )


def warped(data: Image, layout: Layout, motion: Motion, clips: Image, threads: int) -> Image:
    """Of samples that are about white-balanced. `clips` is a table by site."""
    result, period = np.empty_like(data), layout.period

    def warp(window: Window) -> Image:
        places = motion.places(window)
        source = source_window(places, data.shape, period, HALO * (period > 1))
        tile = cut_mirrored(data, source, period)
        if layout.pattern is None:
            planes = np.ascontiguousarray(np.moveaxis(tile, 2, 0))
            return np.stack([resampled(planes, places, np.array([[k]])) for k in range(len(planes))], 2)
        planes = _demosaiced(tile, layout, clips) if period > 1 else tile[None]
        return resampled(planes, places, layout.colour_table)

    map_tiles(warp, result, TILE, 0, period, threads=threads)
    return result


def _demosaiced(tile: Image, layout: Layout, clips: Image) -> Image:
    period, repeats = layout.period, [length // layout.period for length in tile.shape]
    pattern = np.equal.outer(np.arange(len(layout.colours)), layout.colour_table).astype(np.float32)
    sites, reach = np.tile(pattern, (1, *repeats)), period // 2

    def within_colour(values: np.ndarray, colour: int, taps: np.ndarray) -> Image:
        weights = blur(np.tile(pattern[colour], (9, 9)), taps)[4 * period :, 4 * period :][:period, :period]
        return blur(values * sites[colour], taps) * np.tile(1 / np.maximum(weights, 1e-9), repeats)

    if layout.is_bayer:
        planes = _bayer_chroma(tile, sites)
    else:
        tent = np.convolve(np.ones(reach + 2), np.ones(reach + 2))
        planes = np.stack([within_colour(tile, colour, tent) for colour in range(len(sites))])
    planes += tile - np.einsum("cyx,cyx->yx", planes, sites)
    # A clipped colour has no detail, and must get none from the others.
    clipped, narrow = tile >= np.tile(clips, repeats), 0.25 ** np.abs(np.arange(-reach, reach + 1))
    for colour in range(len(sites) * int(clipped.any())):
        if (own := clipped * sites[colour]).any():
            share = np.minimum(blur(own, 2 * np.convolve(narrow, CHROMA)), 1) * (1 - sites[colour])
            planes[colour] += share * (within_colour(tile, colour, narrow) - planes[colour])
    return planes


def _bayer_chroma(balanced: Image, sites: Image) -> Image:
    """Red less blue rides on two carriers. An edge spoils one of them, so the quieter one counts."""
    blue, green, red = sites
    checker, difference = 1 - 2 * green, red - blue
    magenta = blur(balanced * checker, CHROMA)
    columns = difference[:1] + difference[1:2]
    carried = np.stack([balanced * columns, balanced * (2 * difference - columns)])
    smooth = blur(carried, CHROMA)
    across, down = blur(np.square(blur(carried) - smooth), CHROMA) + np.float32(1e-30)
    orange = 2 * (smooth[0] + (smooth[1] - smooth[0]) * (across / (across + down)))
    return np.stack([magenta - orange, -magenta, magenta + orange])
