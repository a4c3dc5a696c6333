"""Hot and dead pixels: lone samples that neither the noise nor the scene explains.

Our own test. A sample is replaced by its prediction when all of these hold:

1. Noise could not have carried it so far from its ring, the nearest samples of its colour.
2. A prediction from its neighbours of all colours misses it many times further than it misses them.
3. No sample that touches it departs the same way. Light comes through a lens and spills over; a
   defect does not.

It misses defects in fine texture, beside missing samples or within the noise of their level, and most
clusters. It can take a star that lights a single sample.
"""

import math
from typing import Any

import numpy as np

from clipdenoise.calibration.prediction import TOUCHING, Neighbours
from clipdenoise.frame import Image, Indices, Layout, Mask
from clipdenoise.frame.flags import DEFECTIVE
from clipdenoise.frame.layout import nearest_of_own_colour
from clipdenoise.frame.tiles import bands, mirror
from clipdenoise.runtime.compiled import kernel
from clipdenoise.runtime.threads import in_threads
from clipdenoise.work import Work

#: Candidates that are scored at a time. With fewer, the threads wait for each other in Python.
BATCH = 8192

#: Test 1: sigmas of the noise from the ring's median, and from all of the ring but one.
MEDIAN_SIGMAS, RING_SIGMAS = 5.0, 3.0
#: Test 2: the score that fine detail hardly ever reaches, and the one that it often does.
CERTAIN_SCORE, POSSIBLE_SCORE = 16.0, 5.0
#: A saturated sample would have gone further, so its score counts this many times.
SATURATED_WEIGHT = 1.4
#: Neighbours' misses under this share of the noise cannot be told from none.
MIN_ERROR = 0.45
#: Nor can those under the frame's usual miss, which is taken at so many places.
SAMPLED = 256
#: Test 3, for one touching sample and for the four nearest together: the sigmas of noise and texture
#: that show spill, and the share of the suspect's own departure that does so in any texture.
SPILL, JOINT_SPILL = (5.0, 0.65), (3.5, 0.45)
#: A smaller share is never spill.
FAINT_SPILL = 0.06
#: Under white light, no colour is more than so many times as bright as another.
USUAL_COLOUR_RATIO = 2.0
#: Full wells begin at about this share of the clip level.
NEARLY_CLIPPED = 0.95
#: From the second lowest to the second highest of eight normal samples, in sigmas.
RING_SPREAD = 1.7


def correct_defects(work: Work) -> None:
    """Flag each defect, and replace it by its prediction."""
    near, profile, threads = Neighbours(work.frame, work.profile), work.profile, work.threads
    min_error = _min_error(near, profile.uncertainty)

    def search(rows: slice) -> list[tuple[Indices, Indices, Image, Image]]:
        y, x = _candidates(near, rows.start, rows.stop)
        parts = (slice(start, start + BATCH) for start in range(0, len(y) + 1, BATCH))
        return [(y[part], x[part], *_predict_and_score(near, y[part], x[part], min_error)) for part in parts]

    batches = [batch for band in in_threads(search, bands(near.data.shape), threads) for batch in band]
    y, x, predictions, scores = map(np.concatenate, zip(*batches, strict=True))
    saturated = near.is_saturated(y, x)
    taken = _likeliest(scores, np.sign(near.read(y, x) - predictions) + saturated)
    if len(taken) == 0:
        return
    near.data = work.writable_samples().reshape(near.data.shape)
    flags = work.writable_flags().reshape(near.data.shape)
    near.data[y[taken], x[taken]] = predictions[taken]
    flags[y[taken], x[taken]] |= DEFECTIVE
    stuck = int(np.sum(saturated & (scores > CERTAIN_SCORE)))
    expected = TOUCHING / 2 * stuck**2 / near.data.size
    for rows, columns, values in _stuck_pairs(near, y[saturated], x[saturated], expected, min_error):
        near.data[rows, columns] = values
        flags[rows, columns] |= DEFECTIVE


def predict_known_defects(work: Work) -> None:
    """Those that are flagged already were filled from their own colour. All colours predict them better.

    Only once: predictions from predictions would run away inside a cluster.
    """
    data = work.writable_samples().reshape(len(work.frame.data), -1)
    near = Neighbours(work.frame, work.profile)
    y, x = np.nonzero(work.frame.flagged(DEFECTIVE).reshape(data.shape))
    values = near.predict(y, x)
    data[y, x] = np.where(np.isnan(values), data[y, x], np.minimum(values, near.clip(y, x)))


def replace_by_neighbours(data: Image, layout: Layout, places: tuple[Indices, ...]) -> None:
    """Known defects of a mosaic or a grey picture, by the median of the nearest samples of their colour."""
    if layout.pattern and len(places[0]):
        steps = nearest_of_own_colour(layout, 8)[places[0] % layout.period, places[1] % layout.period]
        around = (mirror(places[k][:, None] + steps[..., k], data.shape[k], layout.period) for k in (0, 1))
        data[places] = np.median(data[*around], 1)


def _likeliest(scores: Image, kinds: Image) -> Indices:
    """Of each kind (dead, hot, saturated), all the certain ones and up to half as many possible ones.

    A sound sensor so keeps its finest detail, and a poor one loses the defects that hide in texture too.
    """
    ranked = np.argsort(-scores, kind="stable")[: np.sum(scores > POSSIBLE_SCORE)]
    by_kind = [ranked[kinds[ranked] == kind] for kind in (-1, 1, 2)]
    return np.concatenate([part[: 3 * np.sum(scores[part] > CERTAIN_SCORE) // 2] for part in by_kind])


def _stuck_pairs(near: Neighbours, y: Indices, x: Indices, expected: float, min_error: float) -> list[Any]:
    """Where stuck samples are so common that some must touch, the places and predictions of such pairs.

    Each half must be a plain defect once the other is gone. More pairs than chance explains are glints.
    """
    most = expected + 4 * math.sqrt(expected)
    if most < 1:
        return []
    v, u = near.around(near.touching, y, x)
    beside = near.is_saturated(v, u)
    (lone,) = np.nonzero(near.is_saturated(y, x) & (beside.sum(1) == 1))
    y, x, v, u = y[lone], x[lone], v[lone][beside[lone]], u[lone][beside[lone]]
    height, width = near.data.shape
    once = (v * width + u > y * width + x) & (v < height) & (u >= 0) & (u < width)
    halves = [(y[once], x[once]), (v[once], u[once])]
    certain, found = np.ones(once.sum(), np.bool_), []
    for half, other in halves, halves[::-1]:
        kept = near.data[other]
        near.data[other] = near.quartiles(near.rings, *other)[1]
        prediction, score = _predict_and_score(near, *half, min_error)
        near.data[other] = kept
        certain &= score > CERTAIN_SCORE
        found.append((*half, prediction))
    return [[each[certain] for each in half] for half in found] if certain.sum() <= most else []


def _candidates(near: Neighbours, top: int, bottom: int) -> tuple[Indices, Indices]:
    """The samples of these rows that pass test 1."""
    height, width = near.data.shape
    down, across = np.abs(near.rings).max((0, 1, 2)).tolist()
    # The screen cannot look past the borders, which stay flagged.
    flags = np.ones((bottom - top, width), np.bool_)
    rows, rings = (max(top, down), min(bottom, height - down)), near.rings @ np.array([width, 1])
    _screen(near.data.reshape(-1), top, *rows, across, near.noise, rings, flags)
    y, x = np.divmod(top * width + np.flatnonzero(flags), width)
    value = near.read(y, x)
    low, median, high = near.quartiles(near.rings, y, x)
    nearest = np.clip(value, low, high)
    is_outlier = np.abs(value - median) > MEDIAN_SIGMAS * near.sigma(y, x, median, value - median)
    is_outlier &= np.abs(value - nearest) > RING_SIGMAS * near.sigma(y, x, nearest)
    return y[is_outlier], x[is_outlier]


@kernel
def _screen(
    data: Image, top: int, first: int, last: int, edge: int, noise: Image, rings: Indices, flags: Mask
) -> None:
    """Flag the samples that are clear of their ring by the noise, and saturated or clear by its spread.

    Each site's ring is tried along the whole row, since only such a loop becomes vector code.
    Indices are unsigned, or Numba would test each for being negative.
    """
    width = flags.shape[1]
    down, across = rings.shape[:2]
    row = np.empty(width, np.bool_)
    for y in range(first, last):
        for column in range(across):
            site, r = noise[y % down, column], rings[y % down, column]
            ring = r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7]  # A tuple stays in registers.
            a, b, floor, clip = site[0], site[1], site[2], site[3]
            for x in range(edge, width - edge):
                at = y * width + x
                lowest = low = np.float32(np.inf)
                highest = high = -low
                for offset in ring:
                    other = data[np.uint64(at + offset)]
                    low, lowest = min(low, max(lowest, other)), min(lowest, other)
                    high, highest = max(high, min(highest, other)), max(highest, other)
                value = data[np.uint64(at)]
                nearest = min(max(value, low), high)
                gap = abs(value - nearest)
                clear = gap * gap > np.float32(RING_SIGMAS * RING_SIGMAS) * max(a * nearest + b, floor)
                row[np.uint64(x)] = clear & ((gap > high - low) | (value >= clip))
            for x in range(edge + (column - edge) % across, width - edge, across):
                flags[np.uint64(y - top), np.uint64(x)] = row[np.uint64(x)]


def _min_error(near: Neighbours, uncertainty: float) -> float:
    """In sigmas. Where the whole frame is texture, neighbours that are well predicted are mere luck."""
    height, width = near.data.shape
    y, x = np.random.default_rng(0).integers(0, [[height], [width]], (2, SAMPLED))
    value = near.read(y, x)
    errors = _neighbours_error(near, y, x, value) / near.sigma(y, x, value)
    usual = errors[(value < NEARLY_CLIPPED * near.clip(y, x)) & np.isfinite(errors)]
    # An uncertain model may have that texture in it.
    return max(MIN_ERROR, 2 * uncertainty, float(np.median(usual)) if len(usual) else 0)


def _predict_and_score(near: Neighbours, y: Indices, x: Indices, min_error: float) -> tuple[Image, Image]:
    """Each suspect's prediction, and its score in test 2, or 0 if it fails test 2 or 3."""
    value = near.read(y, x)
    low, median, high = near.quartiles(near.rings, y, x)
    departure = value - median
    prediction = near.predict(y, x)
    error = (value - prediction) * np.sign(departure)
    noise = near.sigma(y, x, prediction, value - prediction)
    is_outlier = error > MEDIAN_SIGMAS * noise
    # Clipped samples hide the scene's texture. Among them only a deep hole counts, and beside them the
    # ring has to show the texture.
    is_outlier &= (median < NEARLY_CLIPPED * near.clip(y, x)) | (value < median / 2)
    v, u = near.around(near.touching, y, x)
    blind = np.mean(near.read(v, u) > NEARLY_CLIPPED * near.clip(v, u), 1)
    hidden = blind * np.maximum(((high - low) / RING_SPREAD) ** 2 - noise**2, 0)
    least = np.sqrt((min_error * noise) ** 2 + hidden)
    score = np.where(near.is_saturated(y, x), SATURATED_WEIGHT * error, error)
    theirs = _neighbours_error(near, y[is_outlier], x[is_outlier], prediction[is_outlier])
    score[is_outlier] /= np.hypot(theirs, least[is_outlier])
    is_outlier &= score > POSSIBLE_SCORE
    is_outlier[is_outlier] = ~_spills(near, y[is_outlier], x[is_outlier], departure[is_outlier])
    return prediction, score * is_outlier


def _neighbours_error(near: Neighbours, y: Indices, x: Indices, prediction: Image) -> Image:
    """How far, noise apart, the touching samples are from their predictions once each suspect is replaced."""
    v, u = near.around(near.touching, y, x)
    theirs = near.predict(v, u, instead=(y, x, prediction))
    # A prediction carries the noise of its window.
    noise = near.sigma(v, u, theirs) ** 2 * near.at(1 + np.vecdot(near.weights, near.weights), v, u)
    excess = (near.read(v, u) - theirs) ** 2 - noise
    return np.sqrt(np.maximum(excess.mean(1), 0))


def _spills(near: Neighbours, y: Indices, x: Indices, departure: Image) -> Mask:
    v, u = near.around(near.touching, y, x)
    value = near.read(v, u)
    low, median, high = near.quartiles(near.backgrounds, y, x)
    size, sign = np.abs(departure)[:, None], np.sign(departure)[:, None]
    noise = near.sigma(v, u, median)
    texture = np.sqrt(np.maximum(np.mean(((high - low) / RING_SPREAD) ** 2 - noise**2, 1, keepdims=True), 0))

    # Under light of one colour, the other colours show a glint as much more faintly as they do all else.
    own, theirs = near.at(near.means, y, x)[:, None], near.at(near.means, v, u)
    size = size * np.clip(USUAL_COLOUR_RATIO * theirs / own, 0.1, 1).max(1, keepdims=True)

    def shows(spill: Image, noise: Image, sigmas: float, certain: float) -> Mask:
        limit = np.minimum(sigmas * np.hypot(noise, texture), np.maximum(certain * size, RING_SIGMAS * noise))
        return np.any(spill > np.maximum(limit, FAINT_SPILL * size), 1)

    single = sign * (value - np.where(sign > 0, high, low))
    joint = np.mean(sign * (value - median)[:, :4], 1, keepdims=True)
    joint_noise = noise[:, :4].mean(1, keepdims=True) / 2
    return shows(single, noise, *SPILL) | shows(joint, joint_noise, *JOINT_SPILL)
