"""Giving stars, and other small lights on an even background, the flux that the filter took from them.

A star is found in the samples by a matched filter, since the result may have lost it. Only the part of the
residual that has its shape is put back, so little noise comes with it. Lines, stars on texture and stars
with a clipped sample are left as the filter gave them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from clipdenoise.denoising.postfilters.stars.matching import Matcher
from clipdenoise.frame import Image, Layout
from clipdenoise.frame.cells import Cells
from clipdenoise.noise.curves import clip_planes
from clipdenoise.work import Work

#: Wide stars and small galaxies are sought in the means of cells with at least this side.
CELL = 4
#: In sigmas, how far the filter must be off for a wide star, and for one of few photons. Both lose little
#: unless they are lost whole, and have much noise to bring back.
WIDE_LOSS, FEW_PHOTONS_LOSS = 2.5, 4.3


def restore_stars(work: Work) -> None:
    matcher = Matcher(work.layout, work.models, work.spectrum, work.clean.shape[1])
    with _even_residual(work) as noisy:
        matcher.restore(work.clean, noisy, FEW_PHOTONS_LOSS if work.is_photon_limited else 0, work.threads)


def restore_wide_stars(work: Work) -> None:
    cells, binned = Cells.of(work.layout, CELL, work.threads), Layout(tuple(work.layout.colours))
    if min(work.clean.shape[:2]) < 12 * cells.side:
        return
    counts = cells.counts.ravel().tolist()
    colours = zip(binned.names, work.layout.by_colour(work.models), counts, strict=True)
    models = {name: replace(model, a=model.a / count, b=model.b / count) for name, model, count in colours}
    loss = FEW_PHOTONS_LOSS if work.is_photon_limited else WIDE_LOSS
    with _even_residual(work) as samples:
        before, noisy = (np.stack(list(cells.means(each)), -1) for each in (work.clean, samples))
        matcher = Matcher(binned, models, work.spectrum, before.shape[1], cells.side)
        if matcher.restore(after := before.copy(), noisy, loss, work.threads):
            cells.add(np.moveaxis(after - before, 2, 0), work.clean)
            clip_planes(work.clean, work.layout, work.models, work.threads)


@contextmanager
def _even_residual(work: Work) -> Iterator[Image]:
    """The input, with its residual scaled to the model's sigma. The result's change is then scaled back."""
    if work.factor is None:
        yield work.frame.data
        return
    before, sigma = work.clean.copy(), np.sqrt(work.factor if work.layout.pattern else work.factor[..., None])
    noisy = work.frame.data - before
    noisy /= sigma
    noisy += before
    # A clipped sample has to stay so, since it marks a star that cannot be fitted.
    np.copyto(noisy, work.frame.data, where=work.frame.data >= min(m.clip_high for m in work.models.values()))
    yield noisy
    work.clean -= before
    work.clean *= sigma
    work.clean += before
    clip_planes(work.clean, work.layout, work.models, work.threads)
