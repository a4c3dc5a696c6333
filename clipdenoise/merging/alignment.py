"""Finding a frame's motion: a search for shift and rotation, one homography, and a flow where parallax shows.

The last two are Lucas and Kanade's least squares, from coarse to fine. Both pictures come in units in which
their difference has a noise of 1, so each block of cells weighs by what it can tell, and noise alone moves
nothing. The search finds shifts up to a third of the frame, and any rotation.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from clipdenoise.frame import MONOCHROME, Image
from clipdenoise.frame.blur import blur, box
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.multigrid import GridSystem, inverse, times
from clipdenoise.frame.pyramid import doubled, halved
from clipdenoise.merging.motion import Motion
from clipdenoise.noise.special import ramp

#: In cells: the longest side of the coarsest level, and the side of a block.
COARSEST, BLOCK = 128, 8
#: What the band-pass filter leaves of unit noise: in the difference, and in a block's squared gradients.
NOISE, GRADIENT_NOISE = 0.125, 1.9
#: The rotations that the search tries, the least first.
ANGLES = np.radians(sorted(range(-177, 181, 3), key=abs))
#: In sigmas of the search's other scores: a peak that is no chance. And a correlation that ends the search.
SURE_PEAK, GOOD_MATCH = 6.0, 0.6
#: The homography's generators: two shifts, rotation, zoom, two shears, and two of perspective.
GENERATORS = np.zeros((8, 3, 3))
GENERATORS[[0, 1, 6, 7], [0, 1, 2, 2], [2, 2, 0, 1]] = 1
GENERATORS[2:6, :2, :2] = [[0, 1], [-1, 0]], [[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]
#: Their sigmas around the search's result, in half frames. So a few stars give a rigid motion.
PRIOR = np.array([0.03, 0.03, 0.03, 0.01, 0.003, 0.003, 0.003, 0.003])
#: In cells: the sigma of the flow that a level adds, and of its step from block to block.
FLOW_SIGMA, FLOW_STEP = 2.0, 0.2
#: Each pair is the chi-square that counts for nothing, and the one that counts in full: of the whole motion,
#: with 8 degrees of freedom, and of a block's flow, with 2.
MOVED, PARALLAX = (20, 60), (2.0, 6.0)


def find_motion(fixed: Image, moving: Image, side: int) -> tuple[Motion, float]:
    """From grey pictures of cells of this side. Also their mismatch then: 0 if alike, and 1 if unrelated."""
    if min(fixed.shape) < 2 * BLOCK:
        return Motion(), 0.0
    levels = _pyramid(np.stack([fixed, moving]), side)
    motion = _homography(levels, _searched(*levels[0], ANGLES))
    for side, pair in levels:
        motion = _with_flow(side, pair, motion)
    side, pair = levels[0]
    (moved,), inside = motion.moved(pair[1:], side)
    first, second = np.arcsinh(np.stack([pair[0], moved])) * inside  # So that no lamp speaks for all.
    noise = NOISE * float(inside.sum())
    unexplained = np.square(first - second).sum() - noise
    power = np.square(first).sum() + np.square(second).sum()
    return motion, float(max(unexplained, 0) / max(power, 2 * noise, 1e-9))


def find_drift(fixed: Image, moving: Image, side: int) -> Motion:
    """As `find_motion`, but only the homography, between pages that follow each other and so hardly turn."""
    if min(fixed.shape) < 2 * BLOCK:
        return Motion()
    levels = _pyramid(np.stack([fixed, moving]), side)
    return _homography(levels, _searched(*levels[0], ANGLES[:1]))


def _pyramid(pair: Image, side: int) -> list[tuple[int, Image]]:
    """From coarse to fine, the side of a cell and both pictures band-passed."""
    levels: list[tuple[int, Image]] = []
    while True:
        levels.insert(0, (side, blur(pair) - blur(pair, np.convolve(box(5), box(5)))))
        if max(pair.shape[1:]) <= COARSEST or min(pair.shape[1:]) < 4 * BLOCK:
            return levels
        pair, side = 2 * halved(pair), 2 * side


def _searched(side: int, pair: Image, angles: NDArray[np.float64]) -> Motion:
    """By cross-correlation, and at the other angles only if the first finds no good match."""
    pair = np.arcsinh(pair)
    shape, centre = pair.shape[1:], (np.array(pair.shape[1:]) * side - 1) / 2
    lags = np.stack(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij"))
    # Of two peaks that a repeating pattern gives, the nearer one wins.
    likely, spectrum = np.exp(-2 * np.square(lags / max(shape)).sum(0)), np.fft.rfft2(pair[0]).conj()
    best, least = Motion(), 0.0
    for angle in angles:
        turn = np.eye(3)
        turn[:2, :2] = [math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]
        turn[:2, 2] = centre - turn[:2, :2] @ centre
        (turned,), inside = Motion(turn).moved(pair[1:], side)
        scores = np.fft.irfft2(spectrum * np.fft.rfft2(turned * inside), shape) * likely
        peak = float(scores.max())
        # A long edge matches all along itself, so a peak has to beat not moving at all.
        least = least if angle else max(float(scores[0, 0]), 0) + SURE_PEAK * _chance(pair)
        if peak > max(least, SURE_PEAK * 1.5 * np.median(np.abs(scores))):
            turn[:2, 2] += turn[:2, :2] @ lags[:, *np.unravel_index(scores.argmax(), shape)] * side
            best, least = Motion(turn), peak * (1 if angle else 1.2)
        if peak > GOOD_MATCH * math.sqrt(math.prod(np.square(pair).sum((1, 2), float))):
            break
    return best


def _chance(pair: Image) -> float:
    """The sigma that the noise gives a score. Band-passed, it is alike over about 7 cells."""
    return math.sqrt(7 * NOISE / 2 * float(np.square(pair).sum()))


def _homography(levels: list[tuple[int, Image]], start: Motion) -> Motion:
    """Each level's result is the prior of the next, which at few photons may have little to add."""
    centre = (np.array(levels[-1][1].shape[1:]) * levels[-1][0] - 1) / 2
    centring = np.array([[1, 0, -centre[0]], [0, 1, -centre[1]], [0, 0, 1]])
    to_unit = np.diag([1 / centre.max()] * 2 + [1]) @ centring
    matrix, precision, total, evidence = start.matrix, np.diag(PRIOR**-2), np.zeros(8), 0.0
    for side, pair in levels:
        blocks = (np.indices([-(-n // BLOCK) for n in pair.shape[1:]]) + 0.5) * BLOCK * side
        points = np.einsum("ij,jyx->iyx", to_unit, [*blocks, np.ones(blocks.shape[1:])])
        moves = np.einsum("gij,jyx->giyx", GENERATORS, points)
        moves = (moves[:, :2] - points[:2] * moves[:, 2:]) * centre.max() / side
        prior = total
        for _ in range(6 if pair is levels[0][1] else 3):
            tensor, pull, misfit = _block_equations(side, pair, Motion(matrix))
            # A block that lies further off than the others holds something that moves.
            weight = 1 / (1 + misfit / (np.median(misfit[misfit > 0]) + 0.01 if misfit.any() else 1)) ** 2
            normal = np.einsum("giyx,ijyx,hjyx->gh", moves * weight, tensor, moves, optimize=True)
            wanted = np.einsum("giyx,iyx->g", moves, pull * weight) - precision @ (total - prior)
            step = np.linalg.solve(normal + precision, wanted)
            change = np.eye(3) + np.tensordot(step, GENERATORS, 1)
            matrix = matrix @ np.linalg.solve(to_unit, change @ to_unit)
            total = total + step
            if np.abs(step).max() * centre.max() < 0.02 * side:
                break
        precision, evidence = precision + normal / 4, evidence + total @ normal @ total
    share = ramp(evidence, *MOVED) if np.allclose(start.matrix, np.eye(3)) else 1
    return Motion(np.eye(3) + share * (matrix / matrix[2, 2] - np.eye(3)))


def _with_flow(side: int, pair: Image, motion: Motion) -> Motion:
    shape = [-(-n // BLOCK) for n in pair.shape[1:]]
    flow = doubled(motion.flow, (*shape,)) if motion.spacing > 1 else np.zeros((2, *shape), np.float32)
    motion = replace(motion, flow=flow, spacing=BLOCK * side)
    for _ in range(2):
        tensor, pull, _ = _block_equations(side, pair, motion)
        tensor += np.eye(2, dtype=np.float32)[..., None, None] / FLOW_SIGMA**2
        step = GridSystem(np.full_like(flow, FLOW_STEP**-2), tensor).solve(pull, 4)
        step *= ramp(blur(blur((step * pull).sum(0))), *PARALLAX)
        flow += step * side
        if np.abs(step).max() < 0.2:
            break
    return motion


def _block_equations(side: int, pair: Image, motion: Motion) -> tuple[Image, Image, NDArray[np.floating]]:
    """By block: the matrix and the right side of its own shift, and about how far off it lies, squared."""
    (moved,), inside = motion.moved(pair[1:], side)
    inside[:2] = inside[-2:] = inside[:, :2] = inside[:, -2:] = 0  # The filters make these up.
    gap, (down, right) = (pair[0] - moved) * inside, np.gradient((pair[0] + moved) / 2) * inside
    products = down * down, down * right, right * right, down * gap, right * gap, gap * gap
    sums = np.concatenate([Cells.of(MONOCHROME, BLOCK).means(each) for each in products]) * BLOCK**2
    tensor, pull, detail = sums[[[0, 1], [1, 2]]], sums[3:5], sums[0] + sums[2] + 1e-9
    # What no shift explains counts as noise too: aliasing, and whatever changed.
    own_shift = times(inverse(tensor + np.multiply.outer(np.eye(2, dtype="f"), 0.01 * detail)), pull)
    noise = np.maximum((sums[5] - (own_shift * pull).sum(0)) / (NOISE * BLOCK**2), 1)
    signal = np.maximum(1 - 1.5 * GRADIENT_NOISE / detail, 0)
    misfit = np.maximum(sums[5] - NOISE * BLOCK**2, 0) / detail * (signal > 0)
    return tensor * signal**2 / noise, pull * signal / noise, misfit
