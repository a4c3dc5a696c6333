"""A declipped frame as reconstruction sees it: where C is unreliable, and its colours at chosen places."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from clipdenoise.frame import Frame, Image, Indices, colour_of
from clipdenoise.frame.blur import dilated
from clipdenoise.highlights.reconstruction.inference import ColourSamples
from clipdenoise.highlights.reconstruction.interpolation import Sites, sites_of
from clipdenoise.io.fields.colour import balance_gains
from clipdenoise.noise.profile import Profile
from clipdenoise.runtime.compiled import kernel

Pair = tuple[int, int]

#: In sigmas under the clip level: from here on C's result can be bettered.
UNRELIABLE_SIGMAS = 1.0
#: The palette's maps have this many cells along the longer side, of at least this many pixels.
CELLS, LEAST_CELL = 80, 8
#: The palette is learnt from so many places a cell, over this share of the clip level, and from the cells
#: within so many of one that holds a clipped sample.
PICKED, BRIGHT, NEIGHBOURHOOD_CELLS = 16, 0.35, 10
#: In logarithms, how far a surface strays from its palette colour.
COLOUR_SIGMA = 0.035
#: The error of an interpolated colour, over the contrast of the samples that it comes from.
EDGE = 0.45
#: At an edge, a clipped sample is far past its bound. A mean that holds one rises by this times the contrast.
STEEP = 1.5
#: The error of a denoised sample, over the noise's sigma.
REMAINING = 0.3
#: From this share of its clip level on, a colour's weight fades, so that its clipping draws no line.
FADING = 0.92


@dataclass(frozen=True, eq=False)
class Scene:
    #: The frame's samples, in two dimensions.
    data: Image
    sites: Sites
    #: Tables by site: the levels from which on samples are unreliable, and from which on they are bounds.
    unreliable: Image
    bounds: Image
    #: By colour: the white balance, the clip level, and the noise model.
    gains: Image
    clips: Image
    a: Image
    b: Image

    @classmethod
    def of(cls, frame: Frame, profile: Profile, bounds: Mapping[str, Sequence[float]]) -> "Scene":
        names, sites = frame.layout.names, sites_of(frame.layout)
        models, gains = profile.models(names), balance_gains(frame)
        clips = {name: min(models[name].clip_high, bounds[name][1]) for name in names}
        unreliable = dict(clips)
        for name, clip in clips.items():
            if clip < math.inf:
                unreliable[name] -= max(
                    UNRELIABLE_SIGMAS * models[name].sigma_at_clip(clip), 1e-4 * abs(clip)
                )
        highest = max((clip for clip in clips.values() if clip < math.inf), default=1)
        planes = [
            min((name for name in names if colour_of(name) == colour), key=clips.__getitem__)
            for colour in frame.layout.colours
        ]
        by_colour = [(gains[n], min(clips[n], highest), models[n].a, models[n].b) for n in planes]
        data = np.require(frame.data, np.float32, ["C", "W"]).reshape(len(frame.data), -1)
        highs = frame.layout.table({name: bounds[name][1] for name in names})
        return cls(data, sites, frame.layout.table(unreliable), highs, *np.array(by_colour, np.float32).T)

    @property
    def cell(self) -> int:
        """The side of the palette's cells, in pixels."""
        return max(max(self.size) // CELLS, LEAST_CELL)

    @property
    def size(self) -> tuple[int, int]:
        """In pixels, without an odd last row or column, which a TIFF of Bayer planes lacks."""
        return len(self.data) // 2 * 2, self.data.shape[1] // self.sites.depth // 2 * 2

    def places(self, ys: Indices, xs: Indices) -> ColourSamples:
        found = self.sites.around(self.data, ys, xs, self.unreliable, self.bounds)
        _weigh(found, self.gains, self.clips, self.a, self.b)
        np.log(found[0], out=found[0])
        at = np.empty((len(ys), 2), np.float32)
        at[:, 0], at[:, 1] = ys, xs // self.sites.depth
        return ColourSamples((at + 0.5) / self.cell, *found)

    def bright_places(self) -> tuple[Indices, Indices, Image, tuple[int, int]]:
        """Rows and columns to learn from, the share of a cell that each stands for, and the map's shape."""
        (height, width), cell = self.size, (self.cell, self.cell * self.sites.depth)
        data = self.data[:height, : width * self.sites.depth]
        shape = -(-height // self.cell), -(-width // self.cell)
        bright = np.float32(BRIGHT * self.clips.min())
        counts = np.zeros((2, *shape), np.int64)
        _count(self.data, data.shape, cell, bright, self.unreliable.min(), counts)
        available = counts[0] * dilated(counts[1] > 0, NEIGHBOURHOOD_CELLS)
        picked = np.minimum(available, PICKED)
        ys, xs = np.empty((2, picked.sum()), np.int64)
        _pick(self.data, data.shape, cell, bright, available, ys, xs)
        areas = np.repeat((available / np.maximum(picked, 1) / math.prod(cell)).ravel(), picked.ravel())
        return ys, xs, areas.astype(np.float32), shape


@kernel
def _weigh(found: Image, gains: Image, clips: Image, a: Image, b: Image) -> None:
    """In place: each level is white-balanced, each contrast becomes a variance, and each share a weight."""
    for colour in range(len(gains)):
        clip = clips[colour]
        for place in range(found.shape[1]):
            level = max(found[0, place, colour], np.float32(0.01) * clip)
            hidden = found[1, place, colour] * (np.float32(1) - found[2, place, colour])
            # But not past the clip level, or a fully clipped region would be darker than its rim.
            level = min(level * (np.float32(1) + np.float32(STEEP) * hidden), max(level, clip))
            noise = np.float32(REMAINING**2) * max(a[colour] * level + b[colour], np.float32(0)) / level**2
            fading = min(
                max((clip - level) / (np.float32(1 - FADING) * clip), np.float32(0.3)), np.float32(1)
            )
            found[0, place, colour] = level * gains[colour]
            found[1, place, colour] = (
                np.float32(COLOUR_SIGMA**2) + noise + (np.float32(EDGE) * found[1, place, colour]) ** 2
            )
            found[2, place, colour] = found[2, place, colour] ** 2 * fading


@kernel
def _count(data: Image, size: Pair, cell: Pair, bright: float, unreliable: float, counts: Indices) -> None:
    (height, width), (down, across) = size, cell
    for y in range(height):
        for column in range(counts.shape[2]):
            run, first, second = data[y, column * across : min((column + 1) * across, width)], 0, 0
            for x in range(len(run)):
                first += run[x] >= bright
                second += run[x] >= unreliable
            counts[0, y // down, column] += first
            counts[1, y // down, column] += second


@kernel
def _pick(
    data: Image, size: Pair, cell: Pair, bright: float, available: Indices, ys: Indices, xs: Indices
) -> None:
    """In each cell, one bright sample from each of PICKED equal runs of them."""
    (height, width), (down, across), done = size, cell, 0
    for row, column in np.ndindex(*available.shape):
        count = int(available[row, column])
        wanted, taken, seen, due = min(count, PICKED), 0, 0, 0
        for y in range(row * down, min((row + 1) * down, height) if count else 0):
            run = data[y, column * across : min((column + 1) * across, width)]
            for x in range(len(run)):
                seen += run[x] >= bright
                if seen > due:
                    ys[done], xs[done] = y, column * across + x
                    done, taken = done + 1, taken + 1
                    # The golden ratio keeps the picks from lining up in one column.
                    start, stop = taken * count // wanted, (taken + 1) * count // wanted
                    due = start + int((stop - start) * (done * 0.618034 % 1))
