"""The filter's constants. Distances are mean squared differences, in variances of the noise.

They were fitted together on photographs, smooth scenes and mosaics, from light noise to heavy.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class Stage:
    # Grouping
    #: How many displacements are tried in a monochrome picture.
    candidates: int
    #: The most blocks in a group, and the distance past which a group is halved.
    group: int
    limit: float
    #: Added to the distance: for all of a block's area that it shares with the reference block, whose
    #: noise it then shares too, and for 16 pixels of displacement.
    overlap_penalty: float
    far_penalty: float
    #: The offsets of the grid of reference blocks. With several, the results are averaged.
    shifts: tuple[int, ...]

    # Shrinkage
    #: Wiener gains from the estimate so far, or else a threshold on the noisy coefficients themselves.
    wiener: bool
    #: Neighbouring groups take turns with these.
    bases: tuple[str, str]
    #: The power, in variances, at which a coefficient is halved.
    cutoff: float
    #: How that grows: with frequency, toward diagonal frequencies, and for differences of two blocks.
    tilt: float
    diagonal: float
    pairs: float
    #: Its factor for differences in the blocks' mean levels.
    levels: float
    #: How much the blocks' disagreement in a coefficient adds to the power of their mean.
    context: float
    #: The beta of the Kaiser window that blends the blocks.
    taper: float


@dataclass(frozen=True)
class Preset:
    #: Thresholding and then Wiener filtering: at full size, and at the coarser scales.
    fine: tuple[Stage, ...]
    coarse: tuple[Stage, ...]
    scales: int


THRESHOLD = Stage(
    candidates=768,
    group=16,
    limit=13,
    overlap_penalty=0.45,
    far_penalty=0,
    shifts=(0,),
    wiener=False,
    bases=("wavelet", "wavelet"),
    cutoff=8.4,
    tilt=0.15,
    diagonal=0.06,
    pairs=0.15,
    levels=1.4,
    context=0.25,
    taper=2,
)
WIENER = Stage(
    candidates=768,
    group=16,
    limit=7.5,
    overlap_penalty=0.2,
    far_penalty=0.2,
    shifts=(2,),
    wiener=True,
    bases=("dct", "wavelet"),
    cutoff=0.675,
    tilt=0.6,
    diagonal=-0.9,
    pairs=0.8,
    levels=8,
    context=2.75,
    taper=1.5,
)


def _stages(first: dict[str, object], second: dict[str, object]) -> tuple[Stage, Stage]:
    return replace(THRESHOLD, **first), replace(WIENER, **second)


PRESETS = {"standard": Preset((THRESHOLD, WIENER), _stages(dict(candidates=128), dict(candidates=128)), 3)}
PRESETS["fast"] = PRESETS["best"] = PRESETS["standard"]
