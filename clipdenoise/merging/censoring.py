"""Clipping, in a mean of frames.

The frames that reach highest are cut off at one level, and averaged with their clipped samples. So the mean
estimates one frame's clipped mean, only better, and declipping inverts that as usual. Every other frame gives
way before it clips.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from clipdenoise.frame import Frame, Image, Layout, Mask
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells
from clipdenoise.noise.curves import clip_planes
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.special import ramp

if TYPE_CHECKING:
    from clipdenoise.merging.placing import Placement

#: Frames that clip within this factor of each other differ by flicker, and not by their exposure.
ALIKE_CLIPS = 1.15
#: In sigmas of a sample: the step between cells that is noise, and the one that is an edge.
EDGE = 2.0, 4.0


@dataclass(frozen=True)
class Censoring:
    placements: dict[int, "Placement"]
    reference: int
    #: By frame, and in the reference's units, where its first plane clips.
    tops: dict[int, float]
    #: The frames that reach highest, and by plane the level at which they are cut off.
    highest: list[int]
    clips: dict[str, float]

    @classmethod
    def of(cls, placements: dict[int, "Placement"]) -> "Censoring":
        """The first of them is the reference."""
        clips = {number: each.clips() for number, each in placements.items()}
        tops = {number: min(each.values()) for number, each in clips.items()}
        highest = [number for number, top in tops.items() if ALIKE_CLIPS * top >= max(tops.values())]
        lowest = {name: min(clips[number][name] for number in highest) for name in clips[highest[0]]}
        return cls(placements, next(iter(placements)), tops, highest, lowest)

    def fills(self, number: int) -> bool:
        """Whether that frame sees into the reference's highlights."""
        return self.tops[number] > ALIKE_CLIPS * self.tops[self.reference]

    def order(self) -> list[int]:
        """Of the others. Those that fill highlights come first, the least noisy ahead."""
        return sorted(list(self.tops)[1:], key=lambda n: (0, self.tops[n]) if self.fills(n) else (1, 0))

    def cut_off(self, data: Image, layout: Layout) -> None:
        limits = {name: NoiseModel(0, 0, clip_high=clip) for name, clip in self.clips.items()}
        clip_planes(data, layout, limits)

    def profile(self, reference: Profile, model: NoiseModel) -> Profile:
        """Of the mean, whose pooled noise is `model`. Each plane's a and b shrink as the pooled ones did."""
        shot = model.a / reference.a if reference.a else model.b / reference.b
        read = model.b / reference.b if reference.b > 0 else shot
        longest = max(self.placements.values(), key=lambda each: each.gain)
        highest, planes, single = [self.placements[number] for number in self.highest], {}, {}
        for name, plane in reference.planes.items():
            low, high = (each.noise(each.profile.planes[name]) for each in (longest, highest[0]))
            # One model, with the sigma of the longest exposure at black and of the shortest at the top.
            single[name] = high.a + (high.b - low.b) / self.clips[name], low.b
            own = (each.profile.planes[name] for each in highest)
            planes[name] = replace(
                min(own, key=lambda each: each.saturation == "none"),
                a=shot * plane.a,
                b=model.b + read * (plane.b - reference.b),
                clip_low=longest.profile.planes[name].clip_low / longest.gain,
                clip_high=self.clips[name],
                black_level=plane.black_level,
                details={},
            )
        kept = {
            key: getattr(reference, key) for key in ("white_level", "source", "spectrum", "trusted_share")
        }
        return Profile(model.a, model.b, planes, **kept, single_exposure=single)


def near_clip(frame: Frame) -> Mask:
    """The samples within a sigma of their clip level."""
    assert frame.noise is not None
    mask = np.empty(frame.data.shape, np.bool_)
    for name, index in frame.layout.sites():
        plane = frame.noise.planes[name]
        mask[index] = frame.data[index] >= plane.clip_high - plane.sigma_at_clip(plane.clip_high)
    return mask


def without(share: Image) -> Image:
    """1, but 0 in and beside a cell that has any share of bad samples."""
    return 1 - np.minimum(400 * blur(share), 1)


def blown_edges(frame: Frame, cells: Cells) -> Image:
    """From 0 to 1 by cell. Resampling would smear them to under the clip level, as if measured."""
    assert frame.noise is not None
    grey = blur(cells.grey(cells.means(frame.data)))
    steps = np.abs(np.gradient(grey)).max(0) / (frame.noise.pooled.sigma(grey) + 1e-30)
    return blur(
        np.minimum(8 * blur(cells.share(near_clip(frame))), 1) * ramp(steps, *EDGE).astype(np.float32)
    )
