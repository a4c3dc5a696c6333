"""Frames with about a photon a sample or less, where blocks match on their noise and a filter loses objects.

The result is a mixture of the filter's and of a few Gaussian blurs, with weights that depend on the level.
The weights are those of the least squared error, which is estimated without bias from how far each part
follows a sample's own photons (PURE-LET: Luisier, Vonesch, Blu and Unser 2010). That estimate is biased by
correlated noise and by a photomultiplier's uneven pulses, so such frames are mostly left alone.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from clipdenoise.frame import Image, Layout, colour_of
from clipdenoise.frame.blur import blur_mosaic
from clipdenoise.frame.patches import PatchGrid
from clipdenoise.frame.tiles import Window, map_tiles
from clipdenoise.noise.curves import clip_planes
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.noise.special import ramp
from clipdenoise.work import Work

#: In photons. From twice this level up, the filter's result stands.
FEW_PHOTONS_LEVEL = 2.0
#: The mixture fades in as three quarters of the frame, and the read noise too, fall between these.
FADING = 2.2, 1.3
#: A smaller frame holds too few photons to fit the weights.
SMALLEST = 96
#: The weights are fitted on four tiles, and applied in larger ones. Whole patterns fit into both.
FITTED, APPLIED = 288, 768
#: The sigmas of the blurs to choose from, in samples of one colour; and two more, as its multiples.
WIDTHS, OTHER_WIDTHS = 2 ** np.arange(0, 4.1, 0.5), (0.7, 2.0)
KNOTS, RIDGE = 4, 0.03
#: The share of the fitted change that is made. In full it can turn a bright spot into a ring.
DAMPING = 0.55
#: The share of samples that lose a photon, to see how the filter responds.
PROBED = 0.15
#: The probed frame is fainter, and the filter responds less in it: by this power of the share that is left.
RESPONSE_EXPONENT = 2.2
#: Blurs keep banding, and correlation biases the weights. So the mixture fades out between these shares of
#: banding in the variance, and between these sums of the neighbours' correlations.
BANDING, CORRELATION = (0.03, 0.01), (0.2, 0.05)


@dataclass(frozen=True, eq=False)
class _Colour:
    """One colour of one tile, in photons. The arrays are 0 at the other colours' samples."""

    index: tuple[slice | int, ...]
    #: One period of the pattern, with 1 at this colour's samples.
    pattern: Image
    #: With the bright parts levelled, so that no blur spreads them.
    noisy: Image
    clean: Image
    #: From 1 where the light is faint to 0 where it is bright.
    faint: Image
    #: Of each sample's noise, without bias.
    variance: Image
    #: The level of one photon.
    step: float

    def blurs(self, widths: Levels) -> Iterator[tuple[Image, Image]]:
        """For each width, the Gaussian blur over this colour, and the weight in it of a sample itself."""
        period, (height, length) = len(self.pattern), self.noisy.shape
        for width in widths:
            taps = np.exp(-0.5 * (np.arange(-math.ceil(4 * width), math.ceil(4 * width) + 1) / width) ** 2)
            # The sum of the weights repeats with the pattern.
            least = 0.1 * self.pattern.mean() * taps.sum() ** 2
            total = np.maximum(blur_mosaic(self.pattern, taps, period), least).astype(np.float32)
            weight = np.tile(1 / total, (height // period + 1, length // period + 1))[:height, :length]
            yield blur_mosaic(self.noisy, taps, period) * weight, weight


@dataclass(frozen=True, eq=False)
class _Mixture:
    width: float
    knots: Levels
    #: [part, knot]
    weights: Levels


def mixture_share(work: Work) -> float:
    """From 1 for white noise of few photons to 0, where the filter's result stands."""
    clean, models, spectrum = work.clean, work.models, work.spectrum
    if min(clean.shape[:2]) < SMALLEST or not all(m.a > 0 for m in models.values()):
        return 0.0
    read_noise = max(math.sqrt(max(m.b, 0)) / m.a for m in models.values())
    if not (share := ramp(read_noise, *FADING)):
        return 0.0
    share *= ramp(spectrum.banding, *BANDING) * ramp(abs(np.sum(spectrum.autocovariance) - 1), *CORRELATION)
    return float(share * ramp(np.quantile(_some_photons(clean, work.layout, models), 0.75), *FADING))


def _some_photons(image: Image, layout: Layout, models: Mapping[str, NoiseModel]) -> Image:
    stride = max(image.shape) // (64 * layout.period) + 1
    photons = [
        (image[index][::stride, ::stride].ravel() - models[name].dark_level) / models[name].a
        for name, index in layout.sites()
    ]
    return np.concatenate(photons)


def _has_uneven_pulses(photons: Image) -> bool:
    """No light gives one sharp value, yet half a photon is as common as one, as behind a photomultiplier."""
    none, some, half, one = (np.mean(np.abs(photons - centre) < 0.15) for centre in (0, 0.3, 0.5, 1))
    return bool(none > 4 * some and half > one / 2)


def mix_with_blurs(work: Work, filter_again: Callable[[Image, Window], Image]) -> None:
    """`filter_again` does to a tile of samples what made the result. The strength scales the blurs."""
    clean, noisy, layout, models = work.clean, work.frame.data, work.layout, work.models
    strength, threads, work.is_photon_limited = work.settings.strength, work.threads, True
    share = mixture_share(work)
    # Uneven pulses bias the weights. Those are then worth having only if the objects are faint too.
    is_uneven = _has_uneven_pulses(_some_photons(noisy, layout, models))
    if is_uneven and np.quantile(_some_photons(clean, layout, models), 0.95) > FEW_PHOTONS_LEVEL:
        return
    windows = _fitting_windows(clean, layout, models)
    tiles = [_colours(clean[window], noisy[window], layout, models) for window in windows]
    mixtures = _fit(tiles, [_response(work, window, filter_again) for window in windows])
    if strength == 1 and all(each.weights[0, 0] == 1 for each in mixtures):
        return  # The filter did best alone.
    widths = [min(strength * each.width, 2 * WIDTHS[-1]) for each in mixtures]

    def mixed_tile(window: Window) -> Image:
        colours, result = _colours(clean[window], noisy[window], layout, models), clean[window].copy()
        parts = _parts(colours, widths)
        for colour, mixture, (pilot, others, _) in zip(colours, mixtures, parts, strict=True):
            own = np.flatnonzero(colour.faint)
            mixed = level = pilot.take(own)
            for part, weights in zip(others, mixture.weights, strict=True):
                mixed = mixed + part.take(own) * np.interp(level, mixture.knots, weights)
            change = np.zeros_like(pilot)
            change.put(own, mixed - colour.clean.take(own))
            result[colour.index] += share * colour.step * colour.faint * change
        return result

    halo = math.ceil(3 * OTHER_WIDTHS[-1] * max(widths))
    map_tiles(mixed_tile, clean, (APPLIED, APPLIED), halo, step=layout.period, threads=threads)
    clip_planes(clean, layout, models, threads)


def _fitting_windows(clean: Image, layout: Layout, models: Mapping[str, NoiseModel]) -> list[Window]:
    """A small frame whole. Of a larger one, the three tiles with the most faint structure and a usual one."""
    if clean.shape[0] * clean.shape[1] <= 4 * FITTED**2:
        return [np.s_[:, :]]
    grid = PatchGrid.over(clean.shape, layout.period, FITTED, clean.size)
    windows = [np.s_[y : y + grid.side, x : x + grid.side] for y in grid.tops for x in grid.lefts]
    name, index = next(each for each in layout.sites() if each[0] == layout.main_planes[0])
    top = models[name].dark_level + FEW_PHOTONS_LEVEL * models[name].a
    windows.sort(key=lambda each: np.minimum(clean[each][index], top).var())
    return [*windows[-3:], windows[(len(windows) - 3) // 2]] if len(windows) > 4 else windows


def _colours(clean: Image, noisy: Image, layout: Layout, models: Mapping[str, NoiseModel]) -> list[_Colour]:
    colours = []
    for colour in layout.colours:
        sites = [(name, index) for name, index in layout.sites() if colour_of(name) == colour]
        model, mask = models[sites[0][0]], np.zeros(clean.shape[:2], np.float32)
        for _, index in sites:
            mask[index[:2]] = 1
        whole = np.s_[:, :] if layout.pattern else sites[0][1]
        photons = (clean[whole] - model.dark_level) / model.a
        faint = mask * np.clip(2 - photons / FEW_PHOTONS_LEVEL, 0, 1)
        levelled = mask * np.minimum(photons, FEW_PHOTONS_LEVEL)
        samples = (levelled + faint * (noisy[whole] - clean[whole]) / model.a).astype(np.float32)
        variance = faint * (samples + np.float32(max(model.b, 0) / model.a**2))
        # Clipping at black takes some of the variance, and a blind model is a little off.
        variance *= _finest_power(samples, layout.period) / max(float(np.mean(faint * variance)), 1e-12)
        pattern = mask[: layout.period, : layout.period]
        colours.append(_Colour(whole, pattern, samples, levelled, faint, variance, model.a))
    return colours


def _finest_power(samples: Image, period: int) -> float:
    """The mean variance of the noise, which at this light is all that the highest frequency holds."""
    down = samples[period:] - samples[:-period]
    return float(np.mean((down[:, period:] - down[:, :-period]) ** 2)) / 4


def _response(work: Work, window: Window, filter_again: Callable[[Image, Window], Image]) -> Image:
    """How far the filter's value falls when its own sample loses a photon. Right only on average."""
    clean, noisy, layout, models = work.clean[window], work.frame.data[window], work.layout, work.models
    probed = np.random.default_rng(0).random(noisy.shape) < PROBED
    fewer, taken = noisy.copy(), np.empty_like(noisy)
    for name, index in layout.sites():
        model = models[name]
        # From a sample of read noise alone, a part of a photon is taken, lest it look like an outlier.
        taken[index] = np.clip((noisy[index] - model.dark_level) / model.a, 0.25, 1)
        fewer[index] = np.maximum(noisy[index] - model.a * taken[index] * probed[index], model.clip_low)
    falls = clean - filter_again(fewer, window)
    # The neighbours' losses do not depend on whether a sample was probed, and so cancel in the long run.
    # Most of them follow the level, and taking that out makes the run shorter.
    for _, index in layout.sites():
        level = clean[index] - clean[index].mean()
        falls[index] -= falls[index].mean() + level * np.mean(falls[index] * level) / (level.var() + 1e-30)
    return (
        falls / taken * ((probed - PROBED) / (PROBED * (1 - PROBED) ** RESPONSE_EXPONENT)).astype(np.float32)
    )


def _parts(colours: list[_Colour], widths: list[float]) -> Iterator[tuple[Image, list[Image], list[Image]]]:
    """By colour: the best blur; the parts that may be added to it; each blur's weight of its own sample.

    The parts are the filter's result and the other two blurs, less the best blur; a constant; and the
    other colours' detail.
    """
    blurs = [list(c.blurs(w * np.array([1, *OTHER_WIDTHS]))) for c, w in zip(colours, widths, strict=True)]
    details = [best - wide for (best, _), _, (wide, _) in blurs]
    for colour, own, detail in zip(colours, blurs, details, strict=True):
        (best, narrow, wide), weights = zip(*own, strict=True)
        others = [np.sum(details, 0) - detail] if len(colours) > 1 else []
        yield best, [colour.clean - best, narrow - best, wide - best, np.ones_like(best), *others], [*weights]


def _fit(tiles: list[list[_Colour]], responses: list[Image]) -> list[_Mixture]:
    widths, knots = zip(*(_best_blur(colour) for colour in zip(*tiles, strict=True)), strict=True)
    sums: list[list[tuple[Levels, Levels, float]]] = [[] for _ in widths]
    for colours, response in zip(tiles, responses, strict=True):
        for number, (colour, parts) in enumerate(zip(colours, _parts(colours, list(widths)), strict=True)):
            own = response[colour.index] / colour.step
            sums[number].append(_normal_equations(colour, *parts, own, knots[number]))
    mixtures = []
    for width, levels, terms in zip(widths, knots, sums, strict=True):
        products, correlations, noise = (np.sum(each, 0) for each in zip(*terms, strict=True))
        mixtures.append(_Mixture(width, levels, _weights(products, correlations, noise / len(terms))))
    return mixtures


def _weights(products: Levels, correlations: Levels, noise: float) -> Levels:
    """[part, knot]. The filter's response is only roughly known, so it gets one weight, from 0 to 1."""
    own = products[KNOTS:, KNOTS:]
    weights = np.linalg.solve(own + np.diag(RIDGE * np.diag(own) + 1e-9), correlations[KNOTS:])
    # Chance alone promises a gain of about one variance for each weight, which is not real (James and Stein).
    weights *= DAMPING * max(1 - len(weights) * noise / max(float(weights @ correlations[KNOTS:]), 1e-30), 0)
    blurs, to_filter = np.r_[np.zeros(KNOTS), weights], np.r_[np.ones(KNOTS), -weights]
    share = to_filter @ (correlations - products @ blurs) / (to_filter @ products @ to_filter + 1e-30)
    return (blurs + np.clip(share, 0, 1) * to_filter).reshape(-1, KNOTS)


def _best_blur(tiles: tuple[_Colour, ...]) -> tuple[float, Levels]:
    """Of one colour: the width with the least error, and levels that span what it shows."""
    widths = WIDTHS / tiles[0].pattern.mean() ** 0.25
    errors, ranges = np.zeros(len(widths)), np.zeros((len(tiles), len(widths), 2))
    for colour, ends in zip(tiles, ranges, strict=True):
        for number, (blurred, own) in enumerate(colour.blurs(widths)):
            error = (colour.noisy - blurred) ** 2 + 2 * colour.variance * own
            errors[number] += np.sum(colour.faint * error, dtype=np.float64)
            ends[number] = np.quantile(blurred[::3, ::3], [0.02, 0.995])
    best = np.argmin(errors)
    return float(widths[best]), np.linspace(ranges[:, best, 0].min(), ranges[:, best, 1].max() + 1e-6, KNOTS)


def _normal_equations(
    colour: _Colour, pilot: Image, parts: list[Image], own: list[Image], response: Image, knots: Levels
) -> tuple[Levels, Levels, float]:
    """The terms' products with each other and with the true light that `pilot` misses, and the mean variance.

    A term is a part times the hat function of one knot. Its product with the noise is known from how
    much it falls when a sample loses one photon.
    """
    used = colour.faint > 0
    best, narrow, wide = (np.broadcast_to(each, used.shape)[used] for each in own)
    falls = np.zeros((len(parts), len(best)), np.float32)
    falls[:3] = response[used] - best, narrow - best, wide - best
    level, values = pilot[used], np.array([part[used] for part in parts])
    faint, variance = colour.faint[used], colour.variance[used]

    def terms(level: Image, values: Image) -> Image:
        hats = np.array([np.interp(level, knots, each) for each in np.eye(KNOTS)], np.float32)
        return (values[:, None] * hats).reshape(len(parts) * KNOTS, -1)

    now = terms(level, values)
    correlations = (now @ (faint * (colour.noisy[used] - level))).astype(np.float64)
    correlations -= (now - terms(level - best, values - falls)) @ (faint * variance)
    products = ((now * faint) @ now.T).astype(np.float64)
    return products, correlations, float(variance.sum() / max(len(variance), 1))
