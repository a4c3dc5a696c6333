"""Stars in three dimensions: the spots of a z-stack, and the small, brief events of a movie.

Each weighted sum of neighbouring pages is a picture in which stars are matched as in any other. A spot shows
in several sums, and is put back from the one in which it is most significant. The constants were chosen on
simulated cells, spots and particles.
"""

import math

import numpy as np

from clipdenoise.denoising.postfilters.stars.matching import Matcher, by_chance, in_sigmas
from clipdenoise.denoising.postfilters.stars.residuals import ResidualStatistics
from clipdenoise.frame import MONOCHROME, Image, Layout
from clipdenoise.frame.blur import blur
from clipdenoise.frame.cells import Cells
from clipdenoise.noise.model import Levels, NoiseModel
from clipdenoise.noise.special import ramp
from clipdenoise.noise.spectrum import Spectrum

#: In pages: the sigmas of the Gaussians that are matched along the pages, and the steps of their centres.
LENGTHS, STEPS = (0.5, 1.0, 2.0, 4.0), (1.0, 1.0, 1.5, 3.0)
#: In sigmas. Under this, no spot would get a share worth the work.
LEAST_SIGMAS = 3.9
#: Measured on white noise: the chance peaks in a page of a window, over those in a frame, for each sigma.
PEAKS_A_PAGE = 0.55
#: The false spots that are allowed for in a window, and for each stronger spot that was lost. A spot is put
#: back in part where chance brings more: not at all from this many times as many on.
FALSE_A_WINDOW, FALSE_A_SPOT, MOST_FALSE = 0.01, 0.003, 400
#: A window with fewer places than this is searched no deeper, since one false spot would weigh the more.
LEAST_VOLUME = 400_000
#: In sigmas: a loss to the filter that is left alone, since restoring it would bring as much noise, and one
#: that is restored in full.
CLEAR_LOSS = 1.0, 2.5
#: Where the pages have nothing in common, each one's own stars are restored, and a loss counts by this
#: much. It counts in full from this share of the joint result on.
LONE_LOSS, RELATED = 0.5, 0.1
#: In variances of the pages' mean: the power of static detail that counts by half. And its cells' side.
TEXTURE, CELL = 0.1, 12
#: The filter keeps a spot's core best, so what it loses is this many times as wide.
SKIRT = 1.3
#: A spot's columns follow a star's: its centre and its sigma, in pages.
SIGNIFICANCE, LOSS, CENTRE, LENGTH = 3, 4, 5, 6


def restore_events(
    clean: Image,
    noisy: Image,
    variance: Image,
    common: float,
    share: Image,
    layout: Layout,
    spectrum: Spectrum,
) -> None:
    """Correct the aligned, stabilised pages `clean` in place.

    `variance` is their noise's, and `common` its share that all pages have alike. `share` is the joint
    result's in `clean`.
    """
    pages, statistics = len(clean), ResidualStatistics(clean, noisy, variance, layout)
    matcher = Matcher(layout, dict.fromkeys(layout.names, NoiseModel(0, 1)), spectrum, clean.shape[2])
    variance, spots = statistics.variance(variance), [np.empty((0, LENGTH + 1))]
    baseline = _baseline(clean, variance.mean(0) / pages, layout)
    shapes = [
        (centre, length)
        for length, step in zip(LENGTHS, STEPS, strict=True)
        for centre in np.arange(0, pages * (pages >= 4 * length), step)
    ]
    for shape in shapes:
        profile = _profiles(pages, *shape)[0]
        weights = profile**2 * np.float32(1 + common * (profile.sum() ** 2 - 1))
        sigma, background = np.sqrt(np.tensordot(weights, variance, 1)), profile.sum() * baseline
        result, samples = ((np.tensordot(profile, each, 1) - background) / sigma for each in (clean, noisy))
        stars = matcher.find(result, samples, LEAST_SIGMAS)
        for star, skewness in zip(stars, statistics.skewness(profile, stars), strict=True):
            star[SIGNIFICANCE:] = [in_sigmas(each, 1.0, skewness) for each in star[SIGNIFICANCE:]]
        spots.append(np.c_[stars, np.broadcast_to(shape, (len(stars), 2))])

    found = _strongest(np.concatenate(spots), clean.shape)
    places = np.reshape([_place(spot, pages) for spot in found], (-1, 3)).T.astype(int)
    weights = LONE_LOSS + (1 - LONE_LOSS) * ramp(share[*places], 0, RELATED)
    significance, needs = found[:, SIGNIFICANCE], ramp(np.abs(found[:, LOSS]) * weights, *CLEAR_LOSS)
    false = (
        PEAKS_A_PAGE * significance * by_chance(significance, max(math.prod(clean.shape[:3]), LEAST_VOLUME))
    )
    allowed = FALSE_A_WINDOW + FALSE_A_SPOT * (needs.cumsum() - needs)
    shares = needs * ramp(np.log(np.maximum(false / allowed, 1)), math.log(MOST_FALSE), 0)
    for spot, part in zip(found[shares > 0], shares[shares > 0], strict=True):
        _put_back(clean, noisy, matcher, spot, part)


def _baseline(clean: Image, noise: Image, layout: Layout) -> Image:
    """What is there all along, lest noise on a faint texture pass for a spot.

    A lone, faint detail is left out: it is more likely what the pages' mean has of a spot.
    """
    baseline, cells = np.partition(clean, len(clean) // 4, 0)[len(clean) // 4].copy(), Cells.of(layout, CELL)
    cells.add(-blur(cells.means(baseline)), detail := baseline.copy())
    power = np.zeros(clean.shape[1:3], np.float32)
    Cells.of(MONOCHROME, cells.side).add(blur(cells.grey(cells.means(detail**2 / noise)))[None], power)
    return baseline - detail / (1 + (power / np.float32(TEXTURE)) ** 2).reshape(noise.shape)


def _profiles(pages: int, centre: float, length: float) -> Image:
    """Orthonormal, along the pages: a Gaussian, its slope for a rise that is steeper than the fall, wings."""
    steps = (np.arange(pages) - centre) / length
    wings = np.exp(-0.25 * steps**2)
    profiles = np.linalg.qr(np.c_[wings**2, steps * wings**2, wings])[0].T
    return (profiles * np.sign(profiles[0].sum())).astype(np.float32)


def _strongest(spots: Levels, shape: tuple[int, ...]) -> Levels:
    """Those that no more significant one covers, in order."""
    covered, kept = np.zeros(shape[:3], np.bool_), []
    for spot in spots[np.argsort(-spots[:, SIGNIFICANCE], kind="stable")].tolist():
        place, width, length = _place(spot, shape[0]), spot[2], spot[LENGTH]
        if not covered[place]:
            kept.append(spot)
            covered[_around(place, (min(2 * length + 1, shape[0]), 2 * width + 1, 2 * width + 1))] = True
    return np.reshape(kept, (-1, spots.shape[1]))


def _place(spot: Levels, pages: int) -> tuple[int, int, int]:
    return min(round(spot[CENTRE]), pages - 1), round(spot[0]), round(spot[1])


def _around(place: tuple[float, ...], reaches: tuple[float, ...]) -> tuple[slice, ...]:
    return tuple(slice(max(round(p - r), 0), round(p + r) + 1) for p, r in zip(place, reaches, strict=True))


def _put_back(clean: Image, noisy: Image, matcher: Matcher, spot: Levels, share: float) -> None:
    period, reach = len(matcher.colours), 4 * SKIRT * spot[2] + 1
    rows, columns = (slice(s.start // period * period, s.stop) for s in _around((*spot[:2],), (reach, reach)))
    star = np.array([[spot[0] - rows.start, spot[1] - columns.start, SKIRT * spot[2]]])
    near = clean[:, rows, columns]
    residual = noisy[:, rows, columns] - near
    for profile in _profiles(len(clean), spot[CENTRE], spot[LENGTH]):
        matcher.put_back(fit := np.zeros_like(near[0]), np.tensordot(profile, residual, 1), star)
        near += np.multiply.outer(np.float32(share) * profile, fit)
