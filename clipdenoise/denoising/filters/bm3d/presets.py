"""The filter's constants. Distances are mean squared differences, in variances of the noise.

They were fitted together on photographs, smooth scenes and mosaics, from light noise to heavy: crops of
BSD68, Kodak, Set12 and Foi's two pictures, which are therefore no independent test of them.
"""

from dataclasses import dataclass, replace

BAYES_GROUP = 16
#: The Bayes pass takes the noise for white, so it fades out toward this correlation area.
BAYES_AREA = 1.1


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One pass over the picture. Its groups are matched on the estimate so far."""

    #: How many displacements are tried in a monochrome picture.
    candidates: int
    #: The most blocks in a group.
    group: int
    #: Added to the distance: for all of a block's area that it shares with the reference block, whose
    #: noise it then shares too, and for 16 pixels of displacement.
    overlap_penalty: float
    far_penalty: float
    #: The offset of the grid of reference blocks, so that no two passes share one.
    shift: int
    #: How far the estimate moves to this pass's result. Two passes' errors differ, and partly average out.
    share: float = 1


@dataclass(frozen=True, kw_only=True)
class BayesStage(Stage):
    #: The noise's variance to assume.
    noise: float


@dataclass(frozen=True, kw_only=True)
class ShrinkStage(Stage):
    #: A group whose last block is further than this is halved.
    limit: float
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
    #: The passes at full size, and at the coarser scales.
    fine: tuple[ShrinkStage | BayesStage, ...]
    coarse: tuple[ShrinkStage | BayesStage, ...]
    scales: int

    def suited(self, *, mosaic: bool, correlation_area: float) -> "Preset":
        """For a colour pattern, or for noise that is correlated over this many samples: 1 if it is white."""
        fine = []
        for stage in self.fine:
            if mosaic and isinstance(stage, ShrinkStage):  # Changes of colour are sparser in the DCT.
                stage = replace(stage, bases=("dct", "dct" if stage.wiener else stage.bases[1]))
            if isinstance(stage, BayesStage):
                stage = replace(stage, share=(BAYES_AREA - correlation_area) / (BAYES_AREA - 1))
            if stage.share > 0:
                # Among many candidates, some match a block's correlated noise by chance.
                few = round(stage.candidates / max(correlation_area - 2, 1))
                penalty = stage.overlap_penalty * correlation_area
                fine.append(replace(stage, candidates=few, overlap_penalty=penalty))
        return replace(self, fine=tuple(fine))


THRESHOLD = ShrinkStage(
    candidates=448,
    group=16,
    limit=13,
    overlap_penalty=0.45,
    far_penalty=0,
    shift=0,
    wiener=False,
    bases=("wavelet", "wavelet"),
    cutoff=7.9,
    tilt=0.15,
    diagonal=0.06,
    pairs=0.15,
    levels=1.4,
    context=1,
    taper=2,
)
WIENER = ShrinkStage(
    candidates=640,
    group=16,
    limit=7.5,
    overlap_penalty=0.2,
    far_penalty=0.2,
    shift=2,
    wiener=True,
    bases=("dct", "wavelet"),
    cutoff=0.675,
    tilt=0.75,
    diagonal=-1.2,
    pairs=0.8,
    levels=8,
    context=2.75,
    taper=1.5,
)
SECOND_THRESHOLD = replace(
    THRESHOLD,
    candidates=1280,
    group=32,
    limit=5,
    overlap_penalty=0.15,
    shift=3,
    bases=("dct", "dct"),
    cutoff=7.2,
    share=0.5,
)
WIDE_WIENER = replace(WIENER, candidates=1280)
BAYES = BayesStage(
    candidates=1024, group=BAYES_GROUP, overlap_penalty=0.1, far_penalty=0.1, shift=1, noise=1.7
)


def _lighter(candidates: int, group: int) -> tuple[ShrinkStage | BayesStage, ...]:
    return tuple(replace(stage, candidates=candidates, group=group) for stage in (THRESHOLD, WIENER))


PRESETS = {
    "fast": Preset(_lighter(64, 8), _lighter(32, 8), scales=1),
    "standard": Preset((THRESHOLD, WIENER), _lighter(64, 8), scales=3),
    "best": Preset((THRESHOLD, SECOND_THRESHOLD, WIDE_WIENER, BAYES), _lighter(512, 16), scales=4),
}
#: `standard` for a mosaic under the refiner, which makes better use of the time than large groups do.
LIGHT = Preset((replace(THRESHOLD, group=8), replace(WIENER, group=8)), _lighter(32, 8), scales=4)
