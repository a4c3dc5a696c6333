"""Demosaicing along edges, for any pattern. Differences of colours are smooth where the colours are not."""

import numpy as np

from clipdenoise.frame import Frame, Image
from clipdenoise.frame.blur import BINOMIAL, IDENTITY, blur


def demosaic(frame: Frame, colours: str, gains: dict[str, float], white: float) -> list[Image]:
    """The balanced planes of these colours, from samples that are cut off at `white`."""
    if frame.layout.period == 1:
        grids = {c: [frame.data[at] for name, at in frame.layout.sites() if name[0] == c] for c in colours}
        return [np.asarray(np.mean(grids[c], axis=0) * gains[c], np.float32) for c in colours]
    samples = np.empty(frame.data.shape, np.float32)
    sites = {c: np.zeros(frame.data.shape, bool) for c in colours}
    for name, index in frame.layout.sites():
        samples[index], sites[name[0]][index] = np.minimum(frame.data[index] * gains[name[0]], white), True
    green = sites.get("G", np.zeros(samples.shape, bool))
    if not (green.any(axis=0).all() and green.any(axis=1).all()):
        return [_filled(samples, sites[colour]) for colour in colours]

    # Green less the sample's own colour, from its row and from its column. The steadier one counts.
    total, weights = np.zeros((2, *samples.shape), np.float32)
    for turn in np.asarray, np.transpose:
        differences = _row_differences(turn(samples), [turn(each) for c, each in sites.items() if c != "G"])
        change = blur(blur(np.abs(np.gradient(differences[1], axis=1))))
        weight = 1 / (change / (change.mean() + 1e-20) + 1e-3) ** 2
        turn(total)[:] += weight * differences[0]
        turn(weights)[:] += weight
    difference = np.asarray(total / weights)
    greens = np.where(green, samples, samples + difference)
    return [greens if c == "G" else greens - _filled(difference, sites[c]) for c in colours]


def _row_differences(samples: Image, others: list[np.ndarray]) -> tuple[Image, Image]:
    """Green less each sample's own colour; and green less all the other colours of its row, summed."""
    green = _along_rows(samples, ~np.logical_or.reduce(others))
    own, summed = np.zeros((2, *samples.shape), np.float32)
    for sites in others:
        difference = (green - _along_rows(samples, sites)) * sites.any(axis=1, keepdims=True)
        np.copyto(own, blur(difference, IDENTITY, BINOMIAL), where=sites)
        summed += difference
    return own, summed


def _along_rows(samples: Image, sites: np.ndarray) -> Image:
    columns, result = np.arange(samples.shape[1]), np.zeros(samples.shape, np.float32)
    for y in np.flatnonzero(sites.any(axis=1)):
        result[y] = np.interp(columns, columns[sites[y]], samples[y, sites[y]])
    return result


def _filled(samples: Image, sites: np.ndarray) -> Image:
    """Each missing sample as a weighted mean of the nearest ones: bilinear, for Bayer."""
    values, weights = samples * sites, sites.astype(np.float32)
    plane, missing = values.copy(), ~sites
    while missing.any():
        values, weights = blur(values), blur(weights)
        np.divide(values, weights, out=plane, where=missing & (weights > 0))
        missing &= weights == 0
    return plane
