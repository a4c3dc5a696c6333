"""Highlight reconstruction: inferring saturated colours from those that did not clip.

It follows C. Hue is carried from the rims along each surface, on a coarse grid of cells, and the colours that
are still measured give brightness and detail. The method is our own. It fails where a highlight's colour
shows nowhere unclipped, and where all colours clip it can only continue the rim's slope. A deep red glow
can come out a fifth too dim or too bright in its middle.
"""

import math

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.frame import Image
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.layout import at_steps, neighbours
from clipdenoise.frame.tiles import Window, map_tiles
from clipdenoise.highlights.reconstruction.equations import reconstructed_levels
from clipdenoise.highlights.reconstruction.features import CoarsePicture, coarse_levels
from clipdenoise.highlights.reconstruction.network import run_network
from clipdenoise.highlights.reconstruction.samples import reconstruct_samples
from clipdenoise.io.fields.colour import balance_gains
from clipdenoise.io.patterns import COLOURS
from clipdenoise.work import Work

#: In sigmas under the clip level: from here on C's result can be bettered.
UNRELIABLE_SIGMAS = 1.0
#: But it begins at least this share under the bound, so that clipping draws no line.
LEAST_FADE = 0.02
#: Cells grow with the picture so that there are no more than these, which bounds time and memory, up to a
#: side of so many pixels.
MOST_CELLS, LONGEST_SIDE = 2**18, 12
#: No white that is guessed for a mosaic without a balance needs a higher gain.
MOST_GAIN = 3.0
#: From the longest wavelengths to the shortest.
SPECTRAL_ORDER = "RYMWGCB"


def can_reconstruct(work: Work) -> bool:
    return len(work.layout.colours) >= 3 and all(name[0] in COLOURS for name in work.layout.names)


def note_missing_colours(work: Work) -> None:
    """If the frame is saturated somewhere, and was stored without the colours that would reconstruct it."""
    tops = (work.clean[index].max() >= work.bounds[name][1] for name, index in work.layout.sites())
    if work.frame.metadata.partial and any(tops):
        work.note(Code.COLOURS_MISSING())


def reconstruct_highlights(work: Work) -> None:
    """Replace the saturated samples of C's result, and flag those that were inferred from other colours."""
    work.made_with["highlights"] = "rebuild"
    layout, models, data = work.layout, work.clipped_models, work.clean.reshape(len(work.clean), -1)
    bounds = layout.table({name: work.bounds[name][1] for name in layout.names})
    clips = np.minimum(layout.table({name: each.clip_high for name, each in models.items()}), bounds)
    sigmas = layout.table({name: each.sigma_at_clip(each.clip_high) for name, each in models.items()})
    unreliable = np.minimum(clips - UNRELIABLE_SIGMAS * sigmas, bounds * (1 - LEAST_FADE))
    if clips.min() <= 0 or (highest := data.max()) <= unreliable.min():
        return
    for table, factor in (unreliable, 1.1), (clips, 1.2), (bounds, 1.2):  # Where a plane does not clip
        table[np.isinf(table)] = factor * highest

    # A TIFF of Bayer planes lacks an odd last row or column, and must give the same result.
    height, width = (length - length % 2 * (layout.period == 2) for length in data.shape)
    side = 2 * math.ceil(math.sqrt(height * width / math.prod(work.clean.shape[2:]) / MOST_CELLS) / 2)
    cells = Cells.of(layout, min(side, LONGEST_SIDE), work.threads)
    shares, measured = coarse_levels(data, (height, width), cells, unreliable, bounds)
    tops = np.array([bounds[layout.colour_table == colour].mean() for colour in range(len(shares))])
    gains = np.array(layout.by_colour(balance_gains(work.frame)), np.float32)
    if layout.period > 1 and np.ptp(gains) == 0:
        gains = _grey_world(shares, measured, layout.colours)
    coarse = _whole_colours(work, shares, measured, tops * gains) / gains[:, None, None]
    sites = np.stack([unreliable, clips, bounds, (tops * gains).max() / gains[layout.colour_table]], 2)
    _replace_samples(work, cells, (coarse, measured), sites, (height, width))


def _replace_samples(
    work: Work, cells: Cells, fields: tuple[Image, Image], sites: Image, size: tuple[int, int]
) -> None:
    """From the cells' colours and measured shares. The rest is as for `reconstruct_samples`."""
    layout, data = work.layout, work.clean.reshape(len(work.clean), -1)
    unreliable, bounds = sites[..., 0], sites[..., 2]
    steps = np.ascontiguousarray(neighbours(layout)[0][:, :, 1 : 9 if layout.pattern else len(layout.names)])
    distances = np.square(steps).sum(3) if layout.pattern else np.ones(steps.shape[:3])
    weights = np.stack(
        [distances**-3.0, *(at_steps(each, steps) for each in (bounds, 1 / (bounds - unreliable)))],
        3,
        dtype=np.float32,
    )
    flags = work.writable_flags().reshape(data.shape)

    def reconstruct_band(window: Window) -> Image | None:
        if (band := np.ascontiguousarray(data[window])).max() <= unreliable.min():
            return None
        smooth, share, result = np.zeros_like(band), np.zeros_like(band), band.copy()
        for planes, into in zip(fields, (smooth, share), strict=True):
            Cells(cells.colours).add(planes, into, window[0].start)
        marks = np.zeros(band.shape, np.uint8)
        inside = size[0] - window[0].start, size[1]
        reconstruct_samples(band, smooth, share, sites, steps, weights, inside, result, marks)
        own = slice(
            layout.period * (window[0].start > 0), len(band) - layout.period * (window[0].stop < len(data))
        )
        flags[window][own] |= marks[own]
        return result

    map_tiles(reconstruct_band, data, None, 1, layout.period, threads=work.threads)


def _whole_colours(work: Work, shares: Image, measured: Image, clips: Image) -> Image:
    """The cells' white-balanced light. Four colours are two triples, which share their first and last."""
    colours = work.layout.colours
    first, *middles, last = sorted(range(len(colours)), key=lambda c: SPECTRAL_ORDER.index(colours[c][0]))
    sums, counts = np.zeros_like(shares), np.zeros((len(shares), 1, 1), np.float32)
    for triple in ([first, middle, last] for middle in middles):
        tops = np.log(clips[triple, None, None])
        picture = CoarsePicture(np.log(shares[triple]) + tops, measured[triple], tops)
        sums[triple] += reconstructed_levels(picture, run_network(picture.features(), work.threads))
        counts[triple] += 1
    return np.exp(sums / counts)


def _grey_world(shares: Image, measured: Image, colours: list[str]) -> Image:
    """The gains that make the bright unclipped cells neutral on average."""
    weights = measured.min(0) * shares.max(0) ** 2
    means = (weights * np.log(shares)).sum((1, 2)) / (weights.sum() + 1e-6)
    if colours == ["B", "G", "R"]:  # No sensor sees white as magenta.
        means = np.minimum(means, means[1])
    return np.minimum(np.exp(means.max() - means), MOST_GAIN)
