"""The whole colour of every cell, from two smooth fields: hue, and the rise inside fully clipped areas.

The network only weighs the evidence. The fields are solutions of Laplace's equation, which is what keeps them
free of blotches and continuous in the input. The constants here set scales that the network was trained
around, so a change of one needs new weights.
"""

import numpy as np

from clipdenoise.frame import Image
from clipdenoise.frame.blur import blur, box
from clipdenoise.frame.multigrid import GridSystem
from clipdenoise.highlights.reconstruction.features import (
    STEP,
    TO_HUE,
    CoarsePicture,
    from_hue,
    nearby,
    steps,
    to_hue,
    weaker_end,
)
from clipdenoise.highlights.reconstruction.network import Terms

#: Of the solver. Hue takes more, since its links differ by a factor of hundreds.
STEPS, HUE_STEPS = 8, 16
#: The most that a clipped colour's guess weighs, where a measured colour and a link weigh up to 1.
GUESS_WEIGHT = 0.02
#: Floors that keep the systems well conditioned.
LEAST_WEIGHT, LEAST_LINK, LEAST_ANCHOR, LEAST_SLOPE = 0.1, 5e-3, 1e-6, 5e-4
#: In logarithms: a step between cells from which on a rim is an object's edge, and not a slope.
SHARP = 0.4
#: How firmly such an edge still holds. With less, a single soft cell would decide for a whole area.
EDGE_LINK = 0.05
#: In logarithms: the rise over which a hue fades to 1/e of itself.
FADE_TO_WHITE = 0.7
#: In logarithms: behind a smooth rim, as in a sky, the rise levels off no lower than this.
SMOOTH_HEIGHT = 0.8
#: The logarithm of the most that the network may add: about half a stop. It cannot tell a lamp from paper.
MOST_HEIGHT = -1.0
#: Evens out the network's heights along a rim, so that the area behind it does not tilt.
HEIGHT_BLUR = box(21)
#: The further fade of an area that no rim holds, and the unlimited rise that gives half of it.
EDGE_FADE, FREE_RISE = 1.3, 1.3
#: Of a smooth surface: its links, and the share of its weight that a guess keeps there.
SMOOTH_LINK, SMOOTH_GUESS = 4.0, 0.05


def reconstructed_levels(picture: CoarsePicture, terms: Terms) -> Image:
    """[colour, row, column], as `picture.levels`."""
    levels, seen = picture.levels, picture.measured.max(0)
    targets = levels + guessed_share(picture) * (picture.first_guess - levels + terms.corrections / 4)
    weights = most_weights(picture)
    weights *= np.tanh(terms.confidences) / 2 + (0.5 + LEAST_WEIGHT)
    colour = from_hue(_hue(targets, weights, least_links(picture), terms))
    # As the last colour clips, the brightness becomes the least that clips them all.
    brightness = np.average(targets - colour, 0, weights) * seen + (levels - colour).max(0) * (1 - seen)
    membrane = Membrane(picture)
    heights = np.exp(blur(terms.height[0], HEIGHT_BLUR).clip(-4, MOST_HEIGHT)) + membrane.least_height
    height, peak = membrane.carried_inward(heights), colour.max(0)
    rise = membrane.blown * height * membrane.rise / (membrane.rise + height + 1e-6)
    # The dimmer colours rise to the brightest, so that none falls as the hue fades. That begins gently.
    return (
        brightness + peak + rise - (peak - colour) * np.exp(-np.square(rise / FADE_TO_WHITE) - membrane.fade)
    )


def guessed_share(picture: CoarsePicture) -> Image:
    """Of each level. In a smooth area, what is left of a colour holds to the last, so that no ring shows."""
    weight, edge = picture.measured**3, picture.roughness / (picture.roughness + STEP**2)
    return (1 - picture.measured) * (GUESS_WEIGHT + weight * edge) / (GUESS_WEIGHT + weight)


def most_weights(picture: CoarsePicture) -> Image:
    """On a smooth surface a guess weighs less, so that the rim's hue reaches far."""
    return picture.measured**3 + GUESS_WEIGHT * (1 - (1 - SMOOTH_GUESS) * picture.smoothness.mean(0))


def least_links(picture: CoarsePicture) -> Image:
    """Whatever the network says, hue holds together where no colour shows an edge."""
    return LEAST_LINK + SMOOTH_LINK * picture.smoothness


def _hue(targets: Image, weights: Image, least: Image, terms: Terms) -> Image:
    """The least sum of its weighted steps, and of each cell's misfit to `targets` at its best brightness."""
    links = least + 1 / (1 + np.square(steps(4 * terms.surfaces)).sum(1)) ** 2
    along = to_hue(weights)
    data = np.einsum("hkc,c...->hk...", TO_HUE[:, None] * TO_HUE, weights)
    data -= along[:, None] * along / weights.sum(0)
    misfits = weights * (targets - (weights * targets).sum(0) / weights.sum(0))
    return GridSystem(links, data).solve(to_hue(misfits), HUE_STEPS)


class Membrane:
    """Over the fully clipped areas: under even pressure, held by soft rims, and leaving at their slope.

    A sharp edge, such as a horizon, hardly holds it. Behind only such edges it rises far past any
    height, at which it is then flat.
    """

    def __init__(self, picture: CoarsePicture) -> None:
        seen, soft = picture.measured.max(0), 1 / (1 + (picture.roughness / SHARP**2) ** 4)
        # A cell across a sharp edge is partly measured, but is no rim.
        self.blown, self.anchors = (1 - seen) ** 4, seen * np.maximum(soft, seen**8) + LEAST_ANCHOR
        self.links = weaker_end(np.maximum(soft, self.blown**2)) + EDGE_LINK
        self.system = GridSystem(self.links, self.anchors[None, None])
        # Slopes are averaged with their signs, so that noise cancels. A large step counts as it is.
        slope = np.hypot(*nearby(picture.slopes, soft * seen**4 * picture.likeness, 0.1))
        slope += picture.roughness**1.5 / (picture.roughness + STEP**2) + LEAST_SLOPE
        dome = self.carried_inward(self.blown / self.anchors)
        # Over the cells that hold it, the dome's slope falls to 0, so their mean is half.
        down, right = blur(self.links * steps(dome))
        own_slope = np.hypot(down + np.roll(down, 1, 0), right + np.roll(right, 1, 1))
        # The gentlest rims count most.
        self.rise = dome / (self.carried_inward(own_slope / slope) + 1e-6)
        # The cells that hold it lie a cell or two outside the area, and that much of the rise is measured.
        self.rise *= self.rise / (self.rise + 2 * slope)
        # Behind sharp edges, nothing tells of the hue.
        self.fade = EDGE_FADE * self.blown * self.rise**2 / (self.rise**2 + FREE_RISE**2)
        # The shoulder of a sharp edge is smooth too, so the cells around it count.
        self.least_height = SMOOTH_HEIGHT / (1 + blur(picture.roughness, box(7)) / STEP**2)

    def carried_inward(self, values: Image) -> Image:
        return np.maximum(self.system.solve((self.anchors * values)[None], STEPS)[0], 0)
