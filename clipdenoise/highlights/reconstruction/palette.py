"""Learning the colours of a picture's bright surfaces, and where each is found."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import Image
from clipdenoise.frame.pyramid import push_pull
from clipdenoise.highlights.reconstruction import inference
from clipdenoise.highlights.reconstruction.inference import SIZE, ColourSamples, expected, over_colours
from clipdenoise.runtime.compiled import kernel

#: The most places that the palette's colours are fitted to.
FITTED = 6000
#: Odds, beside the 1 that the places nearby share out: for neutral, and for any colour at all.
NEUTRAL, ANY = 5e-4, 1e-8
#: In cells full of the brightest places, what the next coarser scale is worth.
COARSER = 0.25
ROUNDS = 3
#: A colour from this share of its clip level on is the rim of its clipped area.
RIM = 0.85
#: In logarithms: a larger error at the rim is an edge's, and is not carried inward.
SEAM = 0.08


@dataclass(frozen=True, eq=False)
class Palette:
    #: [colour, palette colour]: logarithms of white-balanced levels, less their mean. The first is neutral.
    colours: Image
    #: [row, column, palette colour]
    odds: Image
    #: [row, column, colour]: what the palette's guess lacks at the rim nearby.
    seams: Image

    def guess(self, places: ColourSamples, colours: NDArray[np.int64]) -> Image:
        """As `expected`, with the error that the rim shows taken out."""
        moments = expected(places, self.colours, self.odds, colours)
        moments[0] += inference.read_map(self.seams, places.at, colours) * (1 - places.blown)
        return moments


def learn_palette(places: ColourSamples, areas: Image, clips: Image, shape: tuple[int, int]) -> Palette:
    """From bright places, which stand for `areas` of a cell each. `clips` are in the units of their logs."""
    variances = over_colours(np.maximum, places.variances)
    # What a highlight is made of shows best in the brightest places, and away from edges.
    brightness = np.minimum(over_colours(np.maximum, places.logs - clips), 0)
    weights = np.exp(4 * brightness) * np.sqrt(variances.min(initial=1) / variances)
    whole = over_colours(np.minimum, places.measured) > 0.25
    colours, common = _cluster(places.logs.compress(whole, 0), weights[whole])
    odds = _odds(places[whole], (weights * areas)[whole], colours, np.tile(common, (*shape, 1)))
    # Places that did not clip were selected for being dim in the colour that clips. So those that did
    # count too: with one colour guessed, on the palette; by the censored likelihood, on the odds.
    most = over_colours(np.add, (places.measured > 0.25).view(np.int8)) >= len(clips) - 1
    nearly = places[most]  # A copy, whose logs are about to be changed.
    logs, lacking = nearly.logs, nearly.measured.argmin(axis=1)
    guessed = np.arange(len(logs)), lacking
    guesses = np.maximum(expected(nearly, colours, odds, lacking)[0], logs[guessed])
    logs[guessed] = np.where(whole[most], logs[guessed], guesses)
    colours, common = _cluster(logs, weights[most])
    odds = _odds(places[most], (weights * areas)[most], colours, np.tile(common, (*shape, 1)))
    is_informative = places.blown < 0.75
    informative, weights = places[is_informative], (weights * areas)[is_informative]
    for _ in range(ROUNDS):
        odds = _odds(informative, weights, colours, odds)
    odds[..., 0] += NEUTRAL  # Only now, or each round would multiply it.
    seams = [_seam(places, colour, clip, areas, colours, odds) for colour, clip in enumerate(clips)]
    return Palette(colours, odds, np.concatenate(seams, axis=2))


def _odds(places: ColourSamples, weights: Image, colours: Image, prior: Image) -> Image:
    """One round of expectation and maximisation."""
    shares = inference.shares(places, colours, prior)
    return _local_means(places.at, shares, weights, prior.shape[:2], 1) + np.float32(ANY)


def _cluster(logs: Image, weights: Image) -> tuple[Image, Image]:
    """Colours and their odds, by weighted k-means that begins as k-means++. Neutral is held as the first."""
    step = len(logs) // FITTED + 1
    points, weights = (logs[::step] - logs[::step].mean(axis=1, keepdims=True)).astype(float), weights[::step]
    centres = np.zeros((SIZE, logs.shape[1]))
    if not len(points):
        return np.ascontiguousarray(centres.T, np.float32), np.ones(SIZE, np.float32)
    distances = (points**2).sum(axis=1)
    for k, draw in enumerate(np.random.default_rng(0).random(SIZE - 1), 1):
        chances = np.cumsum(weights * distances)
        centres[k] = points[np.searchsorted(chances, draw * chances[-1])]
        distances = np.minimum(distances, over_colours(np.add, (points - centres[k]) ** 2))
    for _ in range(4):
        nearest = ((centres**2).sum(axis=1) - points @ (2 * centres.T)).argmin(axis=1)
        totals = np.bincount(nearest, weights, SIZE)[1:, None]
        sums = np.column_stack([np.bincount(nearest, weights * each, SIZE) for each in points.T])[1:]
        np.divide(sums, totals, out=centres[1:], where=totals > 0)
    # Any colour that is found at all may be the common one somewhere.
    is_found = np.bincount(nearest, minlength=SIZE) > 0
    return np.ascontiguousarray(centres.T, np.float32), (is_found + ANY).astype(np.float32)


def _seam(
    places: ColourSamples, colour: int, clip: float, areas: Image, colours: Image, odds: Image
) -> Image:
    """The map of the error in guessing a colour where it is nearly clipped, and so can be checked."""
    others = over_colours(np.maximum, np.delete(places.measured, colour, axis=1))
    taken = (places.logs[:, colour] > clip + np.log(RIM)) & (places.logs[:, colour] < clip) & (others > 0.5)
    rim = places[taken]
    hidden = replace(rim, measured=rim.measured * (np.arange(len(colours)) != colour).astype(np.float32))
    errors = rim.logs[:, colour] - expected(hidden, colours, odds, np.full(len(rim.at), colour))[0]
    variances = over_colours(np.maximum, rim.variances)
    weights = areas[taken] / (1 + (errors / SEAM) ** 2 + variances / SEAM**2) ** 2
    return _local_means(rim.at, errors[:, None], weights, odds.shape[:2], 0.7)


def _local_means(at: Image, values: Image, weights: Image, shape: tuple[int, ...], kept: float) -> Image:
    """[row, column, channel]: the mean of the values nearby, from as far as it takes to find some."""
    sums = np.zeros((*shape, 1 + values.shape[1]))
    _sum_by_cell(at, values, weights.astype(np.float32, copy=False), sums)
    means = push_pull(np.ascontiguousarray(np.moveaxis(sums, -1, 0), np.float32), COARSER, kept)
    return np.ascontiguousarray(np.moveaxis(means, 0, -1))


@kernel
def _sum_by_cell(at: Image, values: Image, weights: Image, sums: NDArray[np.float64]) -> None:
    for place in range(len(at)):
        into = sums[min(int(at[place, 0]), len(sums) - 1), min(int(at[place, 1]), sums.shape[1] - 1)]
        into[0] += weights[place]
        for k in range(values.shape[1]):
            into[1 + k] += weights[place] * values[place, k]
