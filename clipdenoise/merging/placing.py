"""How a frame differs from the reference, found on coarse pictures of both: its motion and its exposure."""

from dataclasses import dataclass

import numpy as np

from clipdenoise.frame import MONOCHROME, Frame, Image, Layout, colour_of
from clipdenoise.frame.cells import Cells
from clipdenoise.merging.alignment import find_motion
from clipdenoise.merging.censoring import near_clip
from clipdenoise.merging.exposure import Exposure, fit_exposure, level_ratio
from clipdenoise.merging.motion import Motion
from clipdenoise.noise.curves import Anscombe
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.spectrum import Spectrum

#: Exposures are fitted to about so many blocks, of at least so many cells a side.
BLOCKS, LEAST_BLOCK = 6000, 4


@dataclass(frozen=True, eq=False)
class BinnedFrame:
    """A frame, cell by cell."""

    cells: Cells
    layout: Layout
    profile: Profile
    #: By colour: the mean levels, and the noise of one sample.
    levels: Image
    models: list[NoiseModel]
    #: The share of the samples that are within a sigma of the clip level.
    clipped: Image

    @classmethod
    def of(cls, frame: Frame, cells: Cells) -> "BinnedFrame":
        assert frame.noise is not None
        models = frame.layout.by_colour(frame.noise.planes)
        return cls(
            cells, frame.layout, frame.noise, cells.means(frame.data), models, cells.share(near_clip(frame))
        )

    @property
    def top(self) -> float:
        return min(model.clip_high for model in self.models)


@dataclass(frozen=True, eq=False)
class Placement:
    motion: Motion
    exposure: Exposure
    layout: Layout
    #: In the frame's own units.
    profile: Profile
    #: In pixels: the motion's root mean square.
    shift: float = 0.0
    #: From 0 for the same scene to 1 for another.
    mismatch: float = 0.0

    @classmethod
    def unmoved(cls, frame: Frame) -> "Placement":
        assert frame.noise is not None
        count = len(frame.layout.colours)
        return cls(Motion(), Exposure(np.ones(count), np.zeros((count, 3))), frame.layout, frame.noise)

    @property
    def gain(self) -> float:
        return float(self.exposure.gains.mean())

    def clips(self) -> dict[str, float]:
        """By plane and in the reference's units, the lowest level at which the frame clips anywhere."""
        gains, offsets, clips = self.exposure.gains, self.exposure.offsets, {}
        for name in self.layout.names:
            colour = self.layout.colours.index(colour_of(name))
            highest = offsets[colour, 0] + np.abs(offsets[colour, 1:]).sum()
            clips[name] = float((self.profile.planes[name].clip_high - highest) / gains[colour])
        return clips

    def noise(self, own: Profile | NoiseModel) -> NoiseModel:
        """In the reference's units. What a brighter sky adds keeps its noise when it is taken off."""
        b = own.b + own.a * float(self.exposure.offsets[:, 0].mean())
        return NoiseModel(own.a / self.gain, (max(b, own.b / 2) if own.b >= 0 else b) / self.gain**2)


def place(reference: BinnedFrame, other: BinnedFrame, stated_gain: float) -> tuple[Placement, Image]:
    """Also both greys, aligned, in units in which their difference has a noise of 1.

    `stated_gain` is what the metadata says, or 0.
    """
    cells, side = reference.cells, reference.cells.side
    gain = stated_gain or level_ratio(
        cells.grey(reference.levels), cells.grey(other.levels), (reference.top, other.top)
    )
    fixed, moving = _stabilized(reference, other, other.levels / np.float32(gain), gain)
    motion, mismatch = find_motion(fixed, moving, side)
    moved, inside = motion.moved(np.concatenate([other.levels, other.clipped[None]]), side)
    blocks = Cells.of(MONOCHROME, min(max(round((inside.size / BLOCKS) ** 0.5), LEAST_BLOCK), *inside.shape))
    places = motion.places(np.s_[0 : inside.shape[0], 0 : inside.shape[1]], side)
    places = (2 * places + 1) / np.array(inside.shape, np.float32)[:, None, None] - 1
    is_whole = blocks.means(reference.clipped + np.abs(moved[-1]) + 1 - inside)[0] < 1e-3
    ours, theirs, centres = (
        np.stack([blocks.means(plane)[0][is_whole] for plane in each])
        for each in (reference.levels, moved[:-1], places)
    )
    correlation = (reference.profile.spectrum or Spectrum()).gain_of_mean(side * blocks.side)
    counts = (cells.counts.ravel() * blocks.side**2 / correlation).tolist()
    models = [
        [NoiseModel(model.a / count, model.b / count) for model in pair]
        for count, *pair in zip(counts, reference.models, other.models, strict=True)
    ]
    exposure = fit_exposure(ours, theirs, centres, models, gain)
    levels = (moved[:-1] - exposure.offset_at(places)) / exposure.gains.astype(np.float32)[:, None, None]
    shift = motion.shift([side * length for length in inside.shape])
    placement = Placement(motion, exposure, other.layout, other.profile, shift, mismatch)
    return placement, _stabilized(reference, other, levels, gain)


def _stabilized(reference: BinnedFrame, other: BinnedFrame, levels: Image, gain: float) -> Image:
    """Both greys, cut off where the first of them clips."""
    ours, theirs, cells = reference.profile, other.profile, reference.cells
    count = float(cells.counts.sum()) / (ours.spectrum.gain_of_mean(cells.side) if ours.spectrum else 1)
    anscombe = Anscombe.of(
        NoiseModel((ours.a + theirs.a / gain) / count, (ours.b + theirs.b / gain**2) / count)
    )
    top = np.float32(min(reference.top, other.top / gain))
    greys = [cells.grey(np.minimum(each, top)) for each in (reference.levels, levels)]
    return anscombe.to_sigmas(greys).astype(np.float32)
