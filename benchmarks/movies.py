"""Movies and z-stacks with a known truth, in photons, and what a scientist would measure on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Pages = NDArray[np.float64]
SPOT_SIGMAS = 1.8, 1.3, 1.3


def exposed(truth: Pages, rng: np.random.Generator, read_noise: float = 1.0) -> NDArray[np.float32]:
    return (rng.poisson(truth) + rng.normal(0, read_noise, truth.shape)).astype(np.float32)


def gain_db(result: NDArray, other: NDArray, truth: Pages) -> float:
    """Of `result` over `other`."""
    return float(10 * np.log10(np.nanmean((other - truth) ** 2) / np.nanmean((result - truth) ** 2)))


def _lattice(rng: np.random.Generator, count: int, pitch: int, margin: int, jitter: float) -> Pages:
    places = margin + pitch * np.array(list(np.ndindex(count, count)))
    return places + rng.uniform(-jitter, jitter, places.shape)


@dataclass
class Calcium:
    """Cells and spines by turns on textured neuropil. Each fires a small event and then a large one."""

    truth: Pages
    regions: NDArray[np.bool_]
    #: [region, small or large]: the first frame of each event.
    onsets: NDArray[np.intp]
    is_silent: NDArray[np.bool_]

    @classmethod
    def drawn(cls, rng: np.random.Generator, photons: float = 5, silent: int = 0) -> "Calcium":
        """`photons` is a resting cell's own light. The last `silent` regions never fire."""
        frames, places = np.arange(200), np.indices((96, 96))
        neuropil = ndimage.gaussian_filter(rng.normal(size=(96, 96)), 1.5)
        truth = np.multiply.outer(0.45 + 0.0225 * np.sin(frames / 15), np.exp(neuropil / neuropil.std() / 4))
        onsets, regions = rng.integers([40, 125], [70, 160], (16, 2)), []
        is_silent = np.arange(16) >= 16 - silent
        for number, centre in enumerate(_lattice(rng, 4, 20, 14, 3)):
            radius = np.hypot(*(places - centre[:, None, None]))
            soma = ndimage.gaussian_filter(np.select([radius < 2.5, radius < 5.5], [0.5, 1.0]), 0.8)
            shape, reach = (np.exp(-0.5 * (radius / 1.3) ** 2), 2.2) if number % 2 else (soma, 5.5)
            since = frames - onsets[number, :, None]
            events = (since >= 0) * np.exp(-since / 12) * -np.expm1(-(np.abs(since) + 0.5) / 1.2)
            change = [0.5, 1.5] @ (events / events.max(1, keepdims=True)) * (not is_silent[number])
            truth += np.multiply.outer(1 + change, shape)
            regions.append(radius < reach)
        return cls(photons * truth, np.array(regions), onsets, is_silent)

    def traces(self, movie: NDArray) -> Pages:
        """dF/F as [region, frame], against the frames before any event."""
        light = np.tensordot(self.regions, movie.astype(np.float64), ((1, 2), (1, 2)))
        return light / light[:, :35].mean(1, keepdims=True) - 1

    def figures(self, movie: NDArray) -> dict[str, float]:
        """For cells and for spines.

        error: the sigma of the error of dF/F.
        small, large: the share of the peaks that is kept, as means over six frames.
        early: by how many frames the mean of the large events reaches a fifth of its peak too soon.
        false: the highest such mean in a silent region, as a share of a small event.
        """
        found, true, figures = self.traces(movie), self.traces(self.truth), {}
        around = np.arange(16)[:, None, None], self.onsets[..., None] + np.arange(-8, 7)
        for parity, kind in enumerate(("cells", "spines")):
            own = np.arange(16) % 2 == parity
            ours, theirs = (each[around][own & ~self.is_silent].mean(0) for each in (found, true))
            small, large = ours[:, 9:].mean(1) / theirs[:, 9:].mean(1)
            starts = [np.argmax(each[1] > 0.2 * theirs[1].max()) for each in (theirs, ours)]
            stray = ndimage.uniform_filter1d(found - true, 6)[own & self.is_silent].max(initial=0)
            own_figures = {
                "error": (found - true)[own].std(),
                "small": small,
                "large": large,
                "early": starts[0] - starts[1],
                "false": stray / theirs[0, 9:].mean(),
            }
            figures |= {f"{kind} {name}": float(value) for name, value in own_figures.items()}
        return figures


@dataclass
class Spots:
    """A z-stack of diffraction-limited spots, of three brightnesses by turns, on a smooth background."""

    truth: Pages
    background: Pages
    #: By voxel: the number, from 1, of the nearest spot, and the distance to it in its sigmas.
    nearest: NDArray[np.intp]
    distance: Pages
    peaks: tuple[float, ...]

    @classmethod
    def drawn(cls, rng: np.random.Generator, level: float = 20, count: int = 9) -> "Spots":
        """The peaks are 6, 10 and 20 photons on a `level` of 20, and as many sigmas on any other."""
        side, peaks = 19 * count + 5, tuple(each * (level / 20) ** 0.5 for each in (6, 10, 20))
        _, y, x = places = np.indices((16, side, side))
        background = level * (1 + np.sin(y / 30) * np.cos(x / 40) / 2)
        centres = np.c_[rng.uniform(5, 10, count**2), _lattice(rng, count, 19, 12, 2)]
        nearest = np.clip((y - 3) // 19, 0, count - 1) * count + np.clip((x - 3) // 19, 0, count - 1)
        distance = np.linalg.norm((np.moveaxis(places, 0, 3) - centres[nearest]) / SPOT_SIGMAS, axis=3)
        truth = background + np.take(peaks, nearest % 3) * np.exp(-0.5 * distance**2)
        return cls(truth, background, nearest + 1, distance, peaks)

    def flux_kept(self, stack: NDArray) -> Pages:
        """By brightness, in apertures of 2.45 sigmas."""
        labels = (self.nearest * (self.distance**2 < 6)).ravel()
        kept, true = (
            np.bincount(labels, (each - self.background).ravel())[1:] for each in (stack, self.truth)
        )
        return np.array([np.mean((kept / true)[k::3]) for k in range(3)])

    def false_spots(self, stack: NDArray) -> int:
        """Those of half the faintest one's height or more, under a matched filter, that touch no true one."""
        # Under a Gaussian of its own size, a spot keeps 2^-1.5 of its height.
        heights = ndimage.gaussian_filter(stack - self.background, SPOT_SIGMAS, mode="constant") * 2**1.5
        labels, count = ndimage.label(heights > self.peaks[0] / 2)
        return int(count - np.count_nonzero(np.unique(labels[self.distance < 2])))


def drifting(photo: Pages, shifts: Pages, side: int, turn: float = 0) -> Pages:
    """The middle of a photograph, moved by each shift in pixels and turned by `turn` degrees a page."""
    coefficients, pages = ndimage.spline_filter(photo, 5, mode="mirror"), []
    for number, shift in enumerate(shifts - shifts.mean(0)):
        angle = np.radians(turn * number)
        matrix = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        offset = np.array(photo.shape) // 2 + shift - matrix @ [side // 2, side // 2]
        pages.append(
            ndimage.affine_transform(
                coefficients, matrix, offset, (side, side), order=5, mode="mirror", prefilter=False
            )
        )
    return np.maximum(pages, 0)


def particles(rng: np.random.Generator, pages: int, side: int, step: float, width: float = 1.3) -> Pages:
    """In Brownian motion of `step` pixels a page, with peaks up to 1 on a background of 0.1."""
    count = side**2 // 300
    tracks = rng.uniform(0, side, (2, count)) + rng.normal(0, step, (pages, 2, count)).cumsum(0)
    down, across = np.exp(-0.5 * ((np.arange(side) - tracks[..., None] % side) / width) ** 2).swapaxes(0, 1)
    return 0.1 + np.einsum("tny,n,tnx->tyx", down, rng.uniform(0.3, 0.9, count), across, optimize=True)


def random_scene(
    rng: np.random.Generator, photos: Sequence[Pages], kind: str, pages: int, side: int
) -> Pages:
    """One of `KINDS`, with levels of about 0 to 1."""

    def view(count: int = pages, speed: float = 0, shake: float = 0, turn: float = 0) -> Pages:
        heading = np.exp(2j * np.pi * rng.random()) * speed * np.arange(count)
        shifts = np.c_[heading.real, heading.imag] + rng.normal(0, shake, (count, 2))
        photo = photos[rng.integers(len(photos))]
        return drifting(np.roll(photo, rng.integers(-60, 60, 2), (0, 1)), shifts, side, turn)

    def smooth(along: float, across: float) -> Pages:
        field = ndimage.gaussian_filter(
            rng.normal(size=(pages, side, side)), (along, across, across), mode="wrap"
        )
        return field / field.std()

    def wobbling() -> Pages:
        places = np.indices((pages, side, side), float)
        places[1:] += rng.uniform(0.5, 4) * np.array([smooth(rng.uniform(0, 2), 16) for _ in "yx"])
        return ndimage.map_coordinates(view(), places, order=3, mode="mirror").clip(0)

    def interrupted() -> Pages:
        scene, cut = view(speed=rng.uniform(0, 2)), rng.integers(1, pages)
        scene[cut:] = view(pages - cut, rng.uniform(0, 2))
        scene[rng.integers(pages)] *= 4
        return scene

    scenes: dict[str, Callable[[], Pages]] = {
        "still": view,
        "drift": lambda: view(speed=rng.uniform(0, 4), turn=rng.uniform(0, 0.3)),
        "shake": lambda: view(shake=rng.uniform(0.3, 5)),
        "wobble": wobbling,
        "flicker": lambda: view() * rng.uniform(0.5, 1, (pages, 1, 1)),
        "cut and flash": interrupted,
        "unrelated": lambda: np.concatenate([view(1) for _ in range(pages)]),
        "particles": lambda: particles(rng, pages, side, rng.uniform(0.3, 8), rng.uniform(0.8, 3)),
        "clouds": lambda: 0.3 * np.exp(smooth(rng.uniform(0, 1.5) ** 2, 2 ** rng.uniform(0, 3.5)) / 2),
    }
    return scenes[kind]()


KINDS = "still", "drift", "shake", "wobble", "flicker", "cut and flash", "unrelated", "particles", "clouds"
