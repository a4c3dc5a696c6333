"""Matching Gaussians to the peaks of a frame, and putting their fitted flux back."""

import math
from collections.abc import Mapping
from dataclasses import astuple

import numpy as np

from clipdenoise.denoising.postfilters.stars.peaks import FEWEST_PHOTONS, find_peaks
from clipdenoise.frame import Image, Indices, Layout
from clipdenoise.frame.tiles import bands
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.threads import in_threads

#: The sigmas, in samples, of the Gaussians that are matched.
WIDTHS = np.array([0.7, 0.95, 1.3, 1.75, 2.4, 3.2])
#: In sigmas: a peak over the first is looked at, and none under the second is ever taken.
CANDIDATE_SIGMAS, DETECTION_SIGMAS = 3.2, 4.6
#: The false stars that are allowed for in a frame, and for each true one.
FALSE_A_FRAME, FALSE_A_STAR = 0.02, 0.0003
#: A star's peak stands this many times over the unevenness of the background around it.
PEAK_TO_CLUTTER = 8.0
#: One sample that is this many times as significant as the whole match is a warm pixel.
HOT_PIXEL_RATIO = 1.1
#: In the means of cells, the background around a star keeps its noise, which adds to the variance.
BACKGROUND_NOISE = 1.25
#: Banding is measured at a typical level, and can be this many times as strong at another.
BANDING_AT_WORST = 3.0


class Matcher:
    """For pictures of one width and noise. A star is a row: y, x, width, significance, the filter's loss.

    With a `cell`, the pictures are the means of cells of that side, and the spectrum is their samples'.
    """

    def __init__(
        self, layout: Layout, models: Mapping[str, NoiseModel], spectrum: Spectrum, width: int, cell: int = 1
    ) -> None:
        self.colours, self.parameters = _site_tables(layout, models, width)
        self.excess = _excess(spectrum, cell * WIDTHS) * (BACKGROUND_NOISE if cell > 1 else 1)
        self.count = len(layout.colours)

    def restore(self, clean: Image, noisy: Image, least_loss: float, threads: int) -> int:
        """Correct `clean` in place, and count the stars that were restored.

        A star is left alone unless the filter took `least_loss` sigmas from it, or gave it as many.
        """
        stars = self.find(clean, noisy, DETECTION_SIGMAS, threads)
        significance, loss, area = stars[:, 3], stars[:, 4], math.prod(clean.shape[:2])
        stars = stars[(significance >= _threshold(significance, area)) & (np.abs(loss) >= least_loss)]
        self.put_back(clean, noisy, stars)
        return len(stars)

    def find(self, clean: Image, noisy: Image, least: float, threads: int = 1) -> Levels:
        """The stars of `least` sigmas or more."""
        result, samples = _by_channel(clean), _by_channel(noisy)
        tables = self.parameters, self.colours

        def search(rows: slice) -> Levels:
            screen = CANDIDATE_SIGMAS * self.excess[1] ** 0.5
            a, b = self.parameters[:2]
            peaks = find_peaks(result, samples, a, b, rows.start, rows.stop, screen)
            stars = np.c_[peaks, np.zeros((len(peaks), 3))]
            _measure(result, samples, *tables, self.excess, np.empty((self.count, 5)), stars)
            return stars[stars[:, 3] >= least]

        return np.concatenate(list(in_threads(search, bands(clean.shape), threads)))

    def put_back(self, clean: Image, noisy: Image, stars: Levels) -> None:
        tables, sums = (self.parameters, self.colours), np.empty((self.count, 5))
        _put_back(_by_channel(clean), _by_channel(noisy), *tables, sums, np.ascontiguousarray(stars))


def _by_channel(image: Image) -> Image:
    return np.require(image, np.float32, ["C", "W"]).reshape(*image.shape[:2], -1)


def _site_tables(layout: Layout, models: Mapping[str, NoiseModel], width: int) -> tuple[Indices, Image]:
    """[row, column, channel] for one period of rows: the colour's number; and a, b and the clip levels."""
    table = layout.table({name: astuple(models[name])[:4] for name in layout.names})
    columns = np.arange(width * (1 if layout.pattern else len(layout.names))) % table.shape[1]
    shape = (layout.period, width, -1)
    parameters = np.ascontiguousarray(np.moveaxis(table[:, columns], 2, 0))
    return np.ascontiguousarray(layout.colour_table[:, columns]).reshape(shape), parameters.reshape(4, *shape)


def _excess(spectrum: Spectrum, widths: Levels) -> Levels:
    """The variance of the noise under a Gaussian of each width, over that of white noise."""
    lags = spectrum.grey
    steps = np.arange(len(lags)) - len(lags) // 2
    overlap = np.exp(-0.25 * (steps / widths[:, None]) ** 2)
    banding = BANDING_AT_WORST * spectrum.banding * 2 * np.sqrt(np.pi) * widths
    return np.maximum(np.einsum("wy,yx,wx->w", overlap, lags, overlap), 1) + banding


def by_chance(significance: Levels, area: int) -> Levels:
    """So high peaks of a smooth Gaussian field, with the factor measured on noise for all widths together."""
    return 0.045 * area * significance * np.exp(-0.5 * significance**2)


def _threshold(significance: Levels, area: int) -> float:
    """The least significance at which chance brings no more false stars than are allowed for.

    So an empty sky stays empty however large it is, and a rich one is searched more deeply.
    """
    ranked = np.sort(significance)[::-1]
    (trusted,) = np.nonzero(by_chance(ranked, area) <= FALSE_A_FRAME + FALSE_A_STAR * np.arange(len(ranked)))
    return float(ranked[trusted[-1]]) if len(trusted) else math.inf


@kernel
def _measure(
    clean: Image,
    noisy: Image,
    parameters: Image,
    colours: Indices,
    excess: Levels,
    sums: Levels,
    stars: Levels,
) -> None:
    """To each peak's row and column, add its best width, its significance and the filter's loss."""
    for star in range(len(stars)):
        y, x = stars[star, 0], stars[star, 1]
        # The first turn only finds the middle, between the samples.
        for scale in range(-1, len(WIDTHS)):
            width, sigma = WIDTHS[abs(scale)], math.sqrt(excess[abs(scale)])
            found, loss, down, across = _match(clean, noisy, parameters, colours, y, x, width, sums)
            if found / sigma > stars[star, 3]:
                if scale >= 0:
                    stars[star, 0], stars[star, 1], stars[star, 2] = y, x, width
                    stars[star, 3], stars[star, 4] = found / sigma, loss / sigma
                y, x = y + down, x + across
            elif stars[star, 3] > 0 and scale > 1:
                break  # Past the best width
            elif stars[star, 3] == 0 and scale != 0 and loss < CANDIDATE_SIGMAS:
                break  # No star yet, and no loss that a wider one might explain


@kernel
def _match(
    clean: Image,
    noisy: Image,
    parameters: Image,
    colours: Indices,
    y: float,
    x: float,
    width: float,
    sums: Levels,
) -> tuple[float, float, float, float]:
    """In sigmas, a Gaussian's height over the background and over `clean`; and the step to its centre.

    The first is 0 on uneven background, for a lone sample, and for a star that is clipped.
    """
    inner = 2.5 * width + 1.5
    outer = inner + 1.5
    if min(min(y, clean.shape[0] - 1 - y), min(x, clean.shape[1] - 1 - x)) < 2 * width:
        return 0.0, 0.0, 0.0, 0.0  # With background on one side only, a slope would pass for a star.
    top, bottom = max(int(y - outer + 1), 0), min(int(y + outer + 1), clean.shape[0])
    left, right = max(int(x - outer + 1), 0), min(int(x + outer + 1), clean.shape[1])
    sums[:] = 0
    for v in range(top, bottom):
        phase = v % len(colours)
        for u in range(left, right):
            distance = (v - y) * (v - y) + (u - x) * (u - x)
            for c in range(clean.shape[2] if inner * inner <= distance <= outer * outer else 0):
                colour, value = colours[phase, u, c], np.float64(clean[v, u, c])
                sums[colour, 0] += 1
                sums[colour, 1] += value
                sums[colour, 2] += value * value
                # A filter can leave a faint background too dark, so the samples' variance counts too.
                a, b = parameters[0, phase, u, c], parameters[1, phase, u, c]
                sums[colour, 3] += max(a * value + b, FEWEST_PHOTONS * a * a)
                sums[colour, 4] += a * noisy[v, u, c] + b
    ring = clutter = 0.0
    for colour in range(len(sums)):
        count, variances = sums[colour, 0], max(sums[colour, 3], sums[colour, 4])
        if not variances > 0:
            return 0.0, 0.0, 0.0, 0.0
        background = sums[colour, 1] / count
        ring = ring + count
        clutter = clutter + (sums[colour, 2] - count * background * background) * count / variances
        sums[colour, 1], sums[colour, 2] = background, math.sqrt(count / variances)
    total = highest = loss = spread = norm = skew = down = across = 0.0
    for v in range(top, bottom):
        phase = v % len(colours)
        for u in range(left, right):
            distance = (v - y) * (v - y) + (u - x) * (u - x)
            if distance < (inner - 1) * (inner - 1):
                weight = math.exp(-0.5 * distance / (width * width))
                for c in range(clean.shape[2]):
                    colour, sample = colours[phase, u, c], noisy[v, u, c]
                    if sample >= parameters[3, phase, u, c]:
                        return 0.0, 0.0, 0.0, 0.0
                    unit = weight * sums[colour, 2]
                    rise = unit * (sample - sums[colour, 1])
                    total, loss = total + rise, loss + unit * (sample - clean[v, u, c])
                    norm = norm + weight * weight
                    skew = skew + weight * weight * unit * parameters[0, phase, u, c]
                    highest = max(highest, rise / weight)
                    own = max(clean[v, u, c] - sums[colour, 1], 0.0) * parameters[0, phase, u, c]
                    spread += weight * weight + unit * unit * own
                    down, across = down + rise * (v - y), across + rise * (u - x)
    loss = in_sigmas(loss, spread, skew / norm)
    is_clear = total > 0 and total / norm > PEAK_TO_CLUTTER * math.sqrt(max(clutter, 0.0) / ring)
    if not is_clear or highest > HOT_PIXEL_RATIO * total / math.sqrt(norm):
        return 0.0, loss, 0.0, 0.0
    down, across = min(max(2 * down / total, -1.0), 1.0), min(max(2 * across / total, -1.0), 1.0)
    return in_sigmas(total, norm, skew / norm), loss, down, across


@kernel
def in_sigmas(rise: float, variance: float, photon: float) -> float:
    """In sigmas, by the likelihood ratio of a Poisson count: few photons have a long tail."""
    gain = max(rise * photon / variance, 1e-4)
    return rise * math.sqrt(2 * ((1 + gain) * math.log1p(gain) - gain) / variance) / gain


@kernel
def _put_back(
    clean: Image, noisy: Image, parameters: Image, colours: Indices, sums: Levels, stars: Levels
) -> None:
    """Add the least-squares fit of two Gaussians to each colour's residual: a core, and wings."""
    for star in range(len(stars)):
        y, x, width = stars[star, 0], stars[star, 1], stars[star, 2]
        outer = 4 * width + 1
        sums[:] = 0
        for adding in range(2):
            for v in range(max(int(y - outer + 1), 0), min(int(y + outer + 1), clean.shape[0])):
                phase = v % len(colours)
                for u in range(max(int(x - outer + 1), 0), min(int(x + outer + 1), clean.shape[1])):
                    wings = math.exp(-0.25 * ((v - y) * (v - y) + (u - x) * (u - x)) / (width * width))
                    core = wings * wings
                    for c in range(clean.shape[2]):
                        own = sums[colours[phase, u, c]]
                        if adding:
                            cc, cw, ww, cr, wr = own[0] + 1e-4, own[1], own[2] + 1e-4, own[3], own[4]
                            fit = core * (ww * cr - cw * wr) + wings * (cc * wr - cw * cr)
                            value = clean[v, u, c] + fit / (cc * ww - cw * cw)
                            low, high = parameters[2, phase, u, c], parameters[3, phase, u, c]
                            clean[v, u, c] = min(max(value, low), high)
                        else:
                            residual = noisy[v, u, c] - clean[v, u, c]
                            own[0] += core * core
                            own[1] += core * wings
                            own[2] += wings * wings
                            own[3] += core * residual
                            own[4] += wings * residual
