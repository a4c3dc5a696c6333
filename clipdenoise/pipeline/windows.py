"""One window of a sequence: its pages are aligned, filtered together, and each gets its change back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clipdenoise.denoising.sequence import AlignedPages, filter_window, for_channels
from clipdenoise.frame import MONOCHROME, Frame, Image, Layout
from clipdenoise.merging.motion import Motion, inside
from clipdenoise.merging.tracking import Tracker
from clipdenoise.merging.warping import warped
from clipdenoise.noise.profile import PlaneNoise, Profile
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.noise.stabilization import stabilizer
from clipdenoise.pipeline.method import REMOVE_NOISE, STARS, run
from clipdenoise.runtime.threads import in_threads
from clipdenoise.work import Work

#: With less, as under a fiftieth of a photon a sample, a lone photon would pass for a signal.
LEAST_VARIANCE = 0.02


@dataclass(eq=False)
class Page:
    """Its work's samples and result are stabilised."""

    work: Work
    #: The homography to the page before.
    step: NDArray[np.float64]
    #: The variance of its difference from that page, over that of two independent pages. At most 1.
    independence: float
    variance: Image
    #: Summed over its windows: the weighted change of its result, the joint results' share, and the weight.
    change: Image
    share: Image
    weight: Image

    @classmethod
    def after(cls, last: "Page | None", work: Work, tracker: Tracker) -> "Page":
        samples, variance = work.stabilized[:, :], np.empty_like(work.clean)
        work.stabilized = samples
        for name, index in work.layout.sites():
            variance[index] = stabilizer(work.models[name]).variance(work.clean[index])
        variance = np.maximum(np.atleast_3d(variance).mean(2), LEAST_VARIANCE)
        variance *= 1 if work.factor is None else work.factor
        # Against what was removed and not against the model, which holds in no inpainted or blown area.
        gap = np.square(samples - last.work.stabilized[:, :]).mean() if last else np.inf
        independence = min(float(gap / (2 * np.square(samples - work.clean).mean() + 1e-12)), 1)
        sums = np.zeros_like(samples), np.zeros_like(variance), np.zeros_like(variance)
        return cls(work, tracker.step(work.clean), independence, variance, *sums)

    def finish(self) -> None:
        weight = self.weight + np.float32(1e-6)
        self.work.clean += self.change / for_channels(weight, self.change)
        self.work.own_share = self.work.own_share * for_channels(
            np.clip(1 - self.share / weight, 0, 1), self.change
        )


def filter_together(pages: Sequence[Page], tapers: NDArray[np.float32], threads: int) -> None:
    """In the view of the middle page. Only the change is moved back, so no page's own detail is resampled."""
    work, to_first = pages[0].work, [np.eye(3)]
    layout, shape, spectrum = work.layout, work.clean.shape, work.spectrum.without_banding()
    for page in pages[1:]:
        to_first.append(to_first[-1] @ page.step)
    matrices = np.linalg.solve(to_first, to_first[len(pages) // 2])
    noisy, pilot = np.empty((2, len(pages), *shape), np.float32)
    variance, seen = np.empty((2, len(pages), *shape[:2]), np.float32)

    def align(k: int) -> None:
        own = pages[k].work
        noisy[k], pilot[k] = (_moved(each, layout, matrices[k]) for each in (own.stabilized[:, :], own.clean))
        variance[k] = np.maximum(_moved(pages[k].variance, MONOCHROME, matrices[k]), pages[k].variance.min())
        seen[k] = _seen(shape, matrices[k])

    def denoise(mean: Image, factor: Image) -> Image:
        noise = Profile(0, 1, dict.fromkeys(layout.names, PlaneNoise(0, 1)), spectrum=spectrum)
        part = Work(Frame(mean, layout, noise=noise), work.settings, threads, factor=factor)
        return run(REMOVE_NOISE + STARS, part).clean

    def give_back(k: int) -> None:
        page, back = pages[k], np.linalg.inv(matrices[k])
        weight = tapers[k] * _seen(shape, back)
        page.change += _moved(changes[k], layout, back) * for_channels(weight, page.change)
        page.share += _moved(shares[k], MONOCHROME, back) * weight
        page.weight += weight

    list(in_threads(align, range(len(pages)), threads))
    common = 1 - float(np.mean([page.independence for page in pages[1:]]))
    window = AlignedPages(noisy, pilot, variance, seen, common, layout, spectrum or Spectrum())
    changes, shares = filter_window(window, denoise, work.settings.strength, threads)
    list(in_threads(give_back, range(len(pages)), threads))


def _moved(image: Image, layout: Layout, matrix: NDArray[np.float64]) -> Image:
    if np.abs(matrix - np.eye(3)).max() < 1e-9:
        return image
    return warped(image, layout, Motion(matrix), layout.table(dict.fromkeys(layout.names, np.inf)), 1)


def _seen(shape: tuple[int, ...], matrix: NDArray[np.float64]) -> Image:
    return inside(Motion(matrix).places(np.s_[0 : shape[0], 0 : shape[1]]))
