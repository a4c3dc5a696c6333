"""Shrinkage along the pages, in the undecimated Haar transform.

Haar's steps keep the onset of an event sharp, where a cosine transform would ring ahead of it. Only sums and
differences that lie wholly inside the window are taken, so any length will do, and no page is made up.
"""

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.runtime.compiled import kernel

#: The coefficients of a block. As a constant, it lets the loops over them run as vector code.
SIZE = 64
#: The factors of the cutoffs from the finest level on, since a change from page to page is less likely than
#: a slow one. Fitted on simulated calcium movies.
BY_LEVEL = 1.8, 1.2, 0.75, 0.65, 1.0


def level_factors(pages: int, common: float) -> Image:
    """For each level of differences, and for the last sums, in which the `common` share of noise adds up."""
    levels = 0
    while pages + 1 >= 3 << levels:  # Each page then lies in a pair at every level.
        levels += 1
    factors = np.take(BY_LEVEL, range(levels + 1), mode="clip").astype(np.float32)
    factors[-1] *= 1 + common * (2**levels - 1)
    return factors


@kernel
def shrink(
    noisy: Image,
    guide: Image,
    variances: Image,
    cutoffs: Image,
    powers: Image,
    by_level: Image,
    is_wiener: bool,
    kept: Image,
) -> None:
    """Shrink `noisy` in place by the power of `guide`, which is used up. Both are [block, page, coefficient].

    variances: of the noise, as [block, page]. They are used up too.
    cutoffs, powers: in those, as [block, coefficient]: where the gain is a half, and what the noise has.
    by_level: from `level_factors`.
    kept: receives the variance of the noise that passes, as [block, page].
    """
    blocks, pages, _ = noisy.shape
    levels = len(by_level) - 1
    details, guides = np.empty((levels, pages, SIZE), np.float32), np.empty((pages, SIZE), np.float32)
    passed = np.empty((levels, pages), np.float32)
    for block in range(blocks):
        x, g, v, cutoff, power = noisy[block], guide[block], variances[block], cutoffs[block], powers[block]
        count = pages
        for level in range(levels):
            step = 1 << level
            count -= step
            _split(x, details[level], step, count)
            _split(g, guides, step, count)
            for t in range(count):
                v[t] = (v[t] + v[t + step]) / 2
                unit = v[t] * by_level[level]
                passed[level, t] = v[t] * _scale(details[level, t], guides[t], unit, cutoff, power, is_wiener)
        for t in range(count):
            kept[block, t] = v[t] * _scale(x[t], g[t], v[t] * by_level[levels], cutoff, power, is_wiener)
        for level in range(levels - 1, -1, -1):
            _merge(x, details[level], kept[block], passed[level], 1 << level, count)
            count += 1 << level


@kernel
def _split(sums: Image, differences: Image, step: int, count: int) -> None:
    root = np.float32(0.5**0.5)
    for t in range(count):
        first, second, into = sums[t], sums[t + step], differences[t]
        for k in range(SIZE):
            into[k], first[k] = root * (first[k] - second[k]), root * (first[k] + second[k])


@kernel
def _scale(row: Image, guide: Image, unit: float, cutoff: Image, power: Image, is_wiener: bool) -> float:
    """By Wiener's gain, or else by a rounded threshold. Returns the share of noise that passes."""
    for k in range(SIZE):
        ratio = min(guide[k] * guide[k] / (unit * cutoff[k]), np.float32(1e6))
        ratio = ratio if is_wiener else (ratio * ratio) * (ratio * ratio)
        gain = ratio / (np.float32(1) + ratio)
        row[k], guide[k] = row[k] * gain, gain * power[k]
    for k in range(SIZE // 8):  # In a fixed order that is still vector code
        guide[k] += guide[k + 8] + guide[k + 16] + guide[k + 24] + guide[k + 32] + guide[k + 40]
        guide[k] += guide[k + 48] + guide[k + 56]
    total = 0.0
    for k in range(SIZE // 8):
        total += guide[k]
    return total / SIZE


@kernel
def _merge(sums: Image, differences: Image, kept: Image, passed: Image, step: int, count: int) -> None:
    """Each place is the mean of what the pair that it begins, and the pair that it ends, make of it."""
    root = np.float32(0.5**0.5)
    for t in range(count + step - 1, -1, -1):
        begun, ended = min(t, count - 1), max(t - step, 0)
        first = np.float32(0 if t >= count else 1 if t < step else 0.5)
        second = np.float32(1) - first
        kept[t] = (first * (kept[begun] + passed[begun]) + second * (kept[ended] + passed[ended])) / 2
        p, q, r, s, into = sums[begun], differences[begun], sums[ended], differences[ended], sums[t]
        for k in range(SIZE):
            into[k] = root * (first * (p[k] + q[k]) + second * (r[k] - s[k]))
