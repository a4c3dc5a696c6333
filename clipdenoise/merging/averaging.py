"""The running mean of aligned frames. Each weighs by its inverse variance, and by its agreement with it.

The mean begins as the reference, so what moves stays as it is there. Its censored samples weigh next to
nothing, and contradict only what is darker: so there the next frame leads. Weights are kept by cell,
once for the measured samples and once for the censored ones.
"""

from dataclasses import dataclass

import numpy as np

from clipdenoise.frame import MONOCHROME, Derived, Frame, Image, Mask
from clipdenoise.frame.blur import Planes, blur
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.layout import by_sample
from clipdenoise.frame.tiles import Window, in_bands
from clipdenoise.merging.agreement import agreement
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.settings import MAX_LEVEL

#: Over the step between neighbouring cells: the error that resampling may leave, and what it counts for in
#: the weights, since it is alike in all frames and does not average out. Set on the training scenes.
TOLERATED, ALIASING = 0.2, 0.5
#: The weight that is left to what is missing, so that no mean is 0 over 0.
LEAST_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class Aligned:
    """A frame in the reference's geometry and units."""

    samples: Image
    #: By cell, from 0 where it is missing, clipped or past its border, to 1.
    usable: Planes
    #: Its noise, pooled and by colour.
    model: NoiseModel
    by_colour: list[NoiseModel]
    #: From 0 if it lay still to 1 if it was read between its samples.
    resampled: float


class RunningMean:
    def __init__(
        self, reference: Frame, cells: Cells, usable: Planes, factor: Planes, censored: Mask | None
    ) -> None:
        """It takes over the reference's samples. `factor` is their variance over the model's, by cell."""
        noise = reference.noise
        assert noise is not None
        self.mean, self.cells, self.factor, self.censored = reference.data, cells, factor, censored
        self.spectrum, self.model = noise.spectrum or Spectrum(), noise.pooled
        clips = {name: min(each.clip_high, MAX_LEVEL) for name, each in noise.planes.items()}
        self.clips = by_sample(reference.layout, clips, reference.data.shape[1])
        level = cells.grey(blur(cells.means(self.mean)))
        self.weights = (usable + LEAST_SHARE)[None] / _variance(self.model, level)
        #: [measured or censored, row, column]: the share of a cell's samples that are so.
        self.parts = np.ones_like(self.weights)
        if censored is not None:
            share = cells.share(censored)
            # A guess at a censored level may be off by three times itself.
            self.weights = np.stack([self.weights[0], 0.1 / np.maximum(level, min(clips.values())) ** 2])
            self.parts = np.stack([1 - share, share])
        #: The mean's variance is a * level + b with these.
        self.a, self.b = (np.full_like(self.weights, each) for each in (noise.a, noise.b))
        #: The share of the censored samples' mean that other frames gave.
        self.filled = np.zeros_like(level)
        #: By frame, its share of the mean on a coarse grid.
        self.shares = [np.ones_like(_thinned(self.weights))]

    def add(self, frame: Aligned) -> None:
        """Its samples are used up."""
        cells, usable = self.cells, frame.usable + LEAST_SHARE
        levels = cells.means(self.mean)
        levels = blur(levels + (cells.means(frame.samples) - levels) * (usable / 2))
        gap, grey = np.subtract(frame.samples, self.mean, out=frame.samples), cells.grey(levels)
        own = _variance(frame.model, grey)
        tested = Derived(gap.shape, lambda window: self._tested(gap, window, frame.model))
        # Where either is unusable, the variance is so large that nothing is tested.
        variances = np.stack(list(map(_variance, frame.by_colour, levels)))
        variances *= self.factor * (1 / usable + 1 / (self.weights[0] * own))
        squared_steps = frame.resampled * blur(np.square(np.gradient(grey)).sum(0))
        if self.censored is not None:  # There a sample that is a little off is still the best there is.
            variances += TOLERATED**2 * squared_steps * np.minimum(4 * blur(self.parts[1]), 1)
        trust = usable * agreement(tested, levels, variances, cells, self.spectrum)
        weight = np.stack([trust / (own + ALIASING**2 * squared_steps), trust / own][: len(self.weights)])
        self.weights += weight
        shares = weight / self.weights
        for term, added in (self.a, frame.model.a), (self.b, frame.model.b):
            term[:] = term * (1 - shares) ** 2 + added * shares**2
        self.filled += (1 - self.filled) * shares[-1]
        self.shares = [*(each * (1 - _thinned(shares)) for each in self.shares), _thinned(shares).copy()]

        def update(rows: slice) -> None:
            share = self.by_sample(shares[0], rows)
            if self.censored is not None:
                share = np.where(self.censored[rows], self.by_sample(shares[1], rows), share)
            self.mean[rows] += gap[rows] * share
            if self.censored is not None:
                np.maximum(self.mean[rows], self._least(rows), out=self.mean[rows], where=self.censored[rows])

        in_bands(update, gap.shape, cells.threads)

    def frame_shares(self) -> list[float]:
        """Of the whole mean, in the order that they were added."""
        return [float((each * _thinned(self.parts)).sum(0).mean()) for each in self.shares]

    def is_seen(self) -> Mask:
        """By sample: whether some frame had more than a missing sample there."""
        share = self.weights[0] * _variance(self.model, self.cells.grey(self.cells.means(self.mean)))
        return np.broadcast_to(self.by_sample(np.minimum(share, 1), slice(0, None)) > 0.01, self.mean.shape)

    def variance(self) -> tuple[NoiseModel, Planes]:
        """The model that most of the mean follows, and by cell the variance over that."""
        a, b = ((each * self.parts).sum(0) for each in (self.a, self.b))
        model = NoiseModel(float(np.median(a)), float(np.median(b)))
        level = np.maximum(self.cells.grey(blur(self.cells.means(self.mean))), model.dark_level + model.a)
        factor = np.maximum(a * level + b, 0) / (model.a * level + model.b)
        return model, np.maximum(blur(factor * self.factor), np.float32(1e-3))

    def by_sample(self, plane: Planes, rows: slice) -> Image:
        """A plane of cells, interpolated for these rows of the mean."""
        fine = np.zeros(self.mean[rows].shape[:2], np.float32)
        Cells.of(MONOCHROME, self.cells.side).add(plane[None], fine, rows.start)
        return fine if self.mean.ndim == 2 else fine[..., None]

    def _least(self, rows: slice) -> Image:
        """The lowest level that a censored sample may have."""
        least = self.clips - np.float32(2 * self.model.sigma(self.clips.min()))
        return least[np.arange(len(self.mean))[rows] % len(least)]

    def _tested(self, gap: Image, window: Window, model: NoiseModel) -> Planes:
        """The gap. But until a censored sample is filled, only how far the frame stays under its clip."""
        if self.censored is None or not self.censored[window].any():
            return gap[window]
        least = self._least(window[0]) - np.float32(model.sigma(self.clips.min()))
        shortfall = np.minimum(self.mean[window] + gap[window] - least, 0)
        filled = self.by_sample(self.filled**8, window[0])
        return np.where(self.censored[window], filled * gap[window] + (1 - filled) * shortfall, gap[window])


def _variance(model: NoiseModel, level: Planes) -> Planes:
    """Not under that of black, nor of the photon that may have come."""
    return model.a * np.maximum(level, model.dark_level) + (model.b + model.a**2 / 8)


def _thinned(planes: Planes) -> Planes:
    step = max(planes.shape[-2:]) // 64 + 1
    return planes[..., ::step, ::step]
