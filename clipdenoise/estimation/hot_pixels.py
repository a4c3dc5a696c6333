"""Hot and dead pixels: lone samples that neither the noise nor the scene explains.

A sample is mended when all of these hold:

1. Noise could not have carried it so far from the median of its ring, the nearest samples of its colour.
2. It stands clear of that ring by more than the ring's own spread, so it is not texture.
3. No sample that touches it, of any colour, departs the same way. Light comes through a lens and
   spills over; a defect does not.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from clipdenoise.compiled import in_threads, kernel
from clipdenoise.frame import Frame, Image, Layout
from clipdenoise.noise.profile import Profile

Indices = NDArray[np.int64]

RING = 8
#: How many neighbours are listed, so that a sample in a corner still finds a whole ring.
LISTED = 48
BAND_SAMPLES = 1 << 20

#: Deviations of the noise from the ring's median (test 1), and from all of the ring but one.
SIGNIFICANT, CLEAR = 5.0, 3.0
#: Test 2, in spreads of the ring.
TEXTURE = 1.0
#: Test 3: the deviations, and the share of the suspect's own departure, that count as spilt light.
SPILL, SPILL_SHARE = 3.0, 0.08


@dataclass(frozen=True)
class _Sites:
    """Tables by position in the pattern. Channels count as columns, so offsets are (rows, columns)."""

    #: The variance at level y is noise[0] * y + noise[1], and never under noise[2].
    noise: Image
    rings: Indices
    touching: Indices
    #: For each touching sample, the ring of its colour that lies outside all the touching samples.
    backgrounds: Indices


def mend_hot_pixels(frame: Frame, profile: Profile, *, threads: int = 1) -> tuple[Frame, int]:
    """The frame with each defect replaced by the median of its ring, and the number of them."""
    data = np.ascontiguousarray(frame.data).reshape(len(frame.data), -1)
    sites = _tabulate(frame, profile)
    rows = max(BAND_SAMPLES // data.shape[1], 1)

    def search(top: int) -> tuple[Indices, Image]:
        suspects = np.empty(rows * data.shape[1], np.int64)
        count = _screen(data, top, min(top + rows, len(data)), sites.noise, sites.rings, CLEAR, suspects)
        return _judge(data, suspects[:count], sites)

    found = list(in_threads(search, range(0, len(data), rows), threads))
    count = sum(len(places) for places, _ in found)
    if count == 0:
        return frame, 0
    mended = data.copy()
    for places, values in found:
        mended.reshape(-1)[places] = values
    return replace(frame, data=mended.reshape(frame.data.shape)), count


@kernel
def _screen(
    data: Image, top: int, bottom: int, noise: Image, rings: Indices, clear: float, suspects: Indices
) -> int:
    """List the samples that are clear above, or clear below, all of their ring but one."""
    height, width = data.shape
    down, across = rings.shape[:2]
    count = 0
    for y in range(top, bottom):
        row = y % down
        for column in range(across):
            a, b, floor = noise[row, column, 0], noise[row, column, 1], noise[row, column, 2]
            ring = rings[row, column]
            for x in range(column, width, across):
                value = data[y, x]
                seen = above = below = 0
                for k in range(LISTED):
                    v, u = y + ring[k, 0], x + ring[k, 1]
                    if 0 <= v < height and 0 <= u < width:
                        other = data[v, u]
                        step, variance = value - other, a * other + b
                        far = step * step > clear * clear * (variance if variance > floor else floor)
                        above += far & (step > 0)
                        below += far & (step < 0)
                        seen += 1
                        if (above < seen - 1) & (below < seen - 1):
                            break
                        if seen == RING:
                            suspects[count] = y * width + x
                            count += 1
                            break
    return count


def _judge(data: Image, places: Indices, sites: _Sites) -> tuple[Indices, Image]:
    """Those of the suspects that are defects, and what to put there."""
    spots = np.stack(np.divmod(places, data.shape[1]), -1)
    ring = _gather(data, spots, _at(sites.rings, spots))
    value, median = data.reshape(-1)[places], (ring[:, 3] + ring[:, 4]) / 2
    departure = value - median
    clearance = np.maximum(value - ring[:, -2], ring[:, 1] - value)
    odd = np.abs(departure) > SIGNIFICANT * _deviation(_at(sites.noise, spots), median, departure)
    odd &= clearance > TEXTURE * (ring[:, -2] - ring[:, 1])
    odd[odd] = ~_spills(data, spots[odd], departure[odd], sites)
    return places[odd], median[odd]


def _spills(data: Image, spots: Indices, departure: Image, sites: _Sites) -> NDArray[np.bool_]:
    """Whether the samples that touch each spot depart from their own backgrounds as it does."""
    touching = spots[:, None] + _at(sites.touching, spots)
    value, inside = _read(data, touching)
    background = _gather(data, touching, _at(sites.backgrounds, spots))
    sign = np.sign(departure)[:, None]
    median = (background[..., 3] + background[..., 4]) / 2
    deviation = _deviation(_at(sites.noise, touching), median, 0)
    excess = sign * (value - np.where(sign > 0, background[..., -2], background[..., 1]))
    one = inside & (excess > SPILL * deviation) & (excess > SPILL_SHARE * np.abs(departure)[:, None])
    return one.any(1)


def _deviation(noise: Image, level: Image, departure: Image | float) -> Image:
    """A third of a rise counts as level (Bernstein's inequality), which covers a few photons' long tail."""
    a, b, floor = np.moveaxis(noise, -1, 0)
    return np.sqrt(np.maximum(a * level + b, floor) + a * np.maximum(departure, 0) / 3)


def _at(table: NDArray, spots: Indices) -> NDArray:
    return table[spots[..., 0] % table.shape[0], spots[..., 1] % table.shape[1]]


def _read(data: Image, spots: Indices) -> tuple[Image, NDArray[np.bool_]]:
    """The samples at some spots, and which of the spots are in the picture."""
    y, x = spots[..., 0], spots[..., 1]
    inside = (y >= 0) & (y < data.shape[0]) & (x >= 0) & (x < data.shape[1])
    return data.take(y * data.shape[1] + x, mode="clip"), inside


def _gather(data: Image, spots: Indices, offsets: Indices) -> Image:
    """Each spot's ring, sorted: the first of its listed neighbours that are in the picture."""
    values, inside = _read(data, spots[..., None, :] + offsets)
    first = np.argsort(~inside, axis=-1, kind="stable")[..., :RING]
    return np.sort(np.take_along_axis(values, first, -1))


def _tabulate(frame: Frame, profile: Profile) -> _Sites:
    layout = frame.layout
    names = layout.pattern or (layout.names,)
    noise = [[_noise(frame, profile, name) for name in row] for row in names]
    places = [[_neighbours(layout, y, x) for x in range(len(row))] for y, row in enumerate(names)]
    tables = (np.array([[place[part] for place in row] for row in places]) for part in range(3))
    return _Sites(np.array(noise, np.float32), *tables)


def _noise(frame: Frame, profile: Profile, name: str) -> tuple[float, float, float]:
    """Rounding moves a sample by up to half a DN, and a dark one can still catch a photon."""
    plane = profile.planes[name]
    rounding = (0.5 / frame.span(name)) ** 2 if frame.quantized else 0
    return plane.a, plane.b + rounding, max(plane.b, 0) + rounding + plane.a**2


def _neighbours(layout: Layout, y: int, x: int) -> tuple[Indices, Indices, Indices]:
    """One site's entries in the tables."""
    names = np.array(layout.pattern or (layout.names,))
    colours = np.where(np.isin(names, layout.greens), "G", names) if layout.pattern else names
    channels = 1 if layout.pattern else len(layout.names)
    reach = 4 + 2 * layout.period
    dy, dx, channel = np.mgrid[-reach : reach + 1, -reach : reach + 1, :channels].reshape(3, -1)
    offsets = np.stack([dy, dx * channels + channel - x % channels], -1)
    colour = _at(colours, offsets + np.array([y, x]))
    itself, close = ~offsets.any(1), (np.abs(dy) <= 1) & (np.abs(dx) <= 1)

    def nearest(to: int, without: NDArray[np.bool_]) -> Indices:
        (alike,) = np.nonzero((colour == colour[to]) & ~without)
        distance = (dy[alike] - dy[to]) ** 2 + (dx[alike] - dx[to]) ** 2
        return offsets[alike[np.argsort(distance, kind="stable")[:LISTED]]] - offsets[to]

    touching = np.flatnonzero(close & ~itself)
    backgrounds = np.array([nearest(to, close) for to in touching])
    return nearest(int(itself.argmax()), itself), offsets[touching], backgrounds
