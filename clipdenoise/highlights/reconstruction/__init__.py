"""Rebuilding clipped colours from those that did not clip. It follows C, and only ever raises a sample."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from clipdenoise.frame import Frame, Image, Indices
from clipdenoise.frame.tiles import BAND_SAMPLES, Window, bands, map_tiles
from clipdenoise.highlights.reconstruction.feathering import feather_map
from clipdenoise.highlights.reconstruction.inference import ColourSamples, read_map
from clipdenoise.highlights.reconstruction.interpolation import Sites, sites_of
from clipdenoise.highlights.reconstruction.palette import Palette, learn_palette
from clipdenoise.highlights.reconstruction.scene import COLOUR_SIGMA, Scene
from clipdenoise.io.patterns import COLOURS
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import linearize

NEEDS_ALL_COLOURS = (
    "it lacks some colours, so its clipped areas stay flat: "
    "denoise the original with --channels all, and declip can rebuild them"
)
#: No white that is guessed for a mosaic without a balance needs a higher gain.
MOST_GAIN = 3.0
#: C's error halfway from the doubted level to the bound, over the span between them.
C_ERROR = 0.12


def has_all_colours(frame: Frame) -> bool:
    return len(frame.layout.colours) >= 3 and all(name[0] in COLOURS for name in frame.layout.names)


def with_rebuilding_advice(profile: Profile, frame: Frame) -> Profile:
    """Say so if `frame` is clipped, and lost in storing the colours that would rebuild it."""
    if not frame.metadata.partial or has_all_colours(frame) or frame.record is None:
        return profile
    highs = {name: pair[1] for name, pair in frame.record.bounds.items() if pair[1] is not None}
    clipped = any(
        (grid >= linearize(highs[name], profile.response)).any()
        for name in highs
        for grid in frame.grids(name)
    )
    return profile.warned(NEEDS_ALL_COLOURS) if clipped else profile


def reconstruct_highlights(
    frame: Frame, profile: Profile, bounds: Mapping[str, Sequence[float]], threads: int
) -> None:
    """Raise the clipped samples of `frame`, which is C's result in light, in place."""
    scene = Scene.of(frame, profile, bounds)
    if scene.clips.min() <= 0 or scene.data.max() < scene.unreliable.min():
        return
    ys, xs, areas, shape = scene.bright_places()
    if frame.layout.period > 1 and np.ptp(scene.gains) == 0:
        scene = replace(scene, gains=_grey_world(scene.places(ys, xs), areas, frame.layout.colours))
    palette = learn_palette(scene.places(ys, xs), areas, np.log(scene.clips * scene.gains), shape)
    fade = feather_map(scene)

    def reconstruct_band(window: Window) -> Image | None:
        ys, xs = reaching(scene.data, scene.sites, scene.unreliable, window[0])
        if not len(ys):
            return None
        band = scene.data[window].copy()
        band[ys - window[0].start, xs] = _reconstructed(scene, palette, fade, ys, xs)
        return band

    # A clipped sample needs forty times its size while it is worked on, so the bands are low.
    width = scene.data.shape[1]
    map_tiles(reconstruct_band, scene.data, (max(BAND_SAMPLES // 4 // width, 32), width), 0, threads=threads)
    if not np.may_share_memory(scene.data, frame.data):
        frame.data[:] = scene.data.reshape(frame.data.shape)


def from_other_colours(frame: Frame) -> Iterator[tuple[Indices, ...]]:
    """Band by band, an index of the samples that are past their bounds where some other colour is not."""
    assert frame.record is not None
    sites = sites_of(frame.layout)
    highs = {name: frame.record.bounds.get(name, [None])[-1] for name in frame.layout.names}
    bounds = frame.layout.table({name: math.inf if high is None else high for name, high in highs.items()})
    data = np.require(frame.data, np.float32, ["C", "W"]).reshape(len(frame.data), -1)
    for band in bands(data.shape):
        ys, xs = reaching(data, sites, bounds, band)
        guided = sites.around(data, ys, xs, np.nextafter(bounds, -np.inf), bounds)[2].any(axis=1)
        yield np.unravel_index((ys * data.shape[1] + xs)[guided], frame.data.shape)


def reaching(data: Image, sites: Sites, levels: Image, band: slice) -> tuple[Indices, Indices]:
    """The rows and columns of a band's samples that are at or over their level in a table."""
    rows = data[band]
    ys, xs = np.divmod(np.flatnonzero(rows >= sites.rows(levels, band.start, rows.shape)), rows.shape[1])
    return ys + band.start, xs


def _grey_world(places: ColourSamples, areas: Image, colours: list[str]) -> Image:
    """The gains that make the bright unclipped places neutral on average."""
    weights = areas * places.measured.min(axis=1)
    means = np.einsum("p,pc->c", weights, places.logs) / max(weights.sum(), 1e-9)
    if colours == ["B", "G", "R"]:  # No sensor sees white as magenta.
        means = np.minimum(means, means[1])
    return np.minimum(np.exp(means.max() - means), MOST_GAIN).astype(np.float32)


def _reconstructed(
    scene: Scene, palette: Palette, fade: tuple[Image, int], ys: Indices, xs: Indices
) -> Image:
    down, across = scene.bounds.shape
    site = (ys - ys // down * down) * across + xs - xs // across * across  # NumPy's % is much slower.
    colours, values, places = scene.sites.colours.take(site), scene.data[ys, xs], scene.places(ys, xs)
    places.measured[np.arange(len(ys)), colours] = 0
    blown = np.clip(10 * places.blown - 6, 0, 1)
    logs, variances, brightest = palette.guess(places, colours)
    # Inside a core, the dimmer colours rise to the brightest.
    inside = read_map(fade[0], places.at * np.float32(scene.cell / fade[1]), np.zeros_like(colours)) * blown
    guesses = np.exp(logs + inside * np.maximum(brightest - logs, 0)) / scene.gains[colours]

    # C's error grows without limit from the doubted level to the bound. Each counts by the other's variance.
    unreliable, span = (
        scene.unreliable.take(site),
        (scene.bounds - np.minimum(scene.unreliable, scene.clips.max())).take(site),
    )
    unreliability = np.minimum((values - unreliable) / span, 1)
    # A well that fills up at the clip level passes for a measured value. So where the other colours are all
    # near their ends too, C is not believed against a much higher guess: that would leave a magenta core.
    outshone = blown * np.clip(5 * (guesses / values - 1.1), 0, 1)
    unreliability = np.minimum(unreliability * (1 + 10 * outshone), 1)
    rise = np.maximum(guesses - values, 0)
    ours = (C_ERROR * unreliability * span) ** 2 + 1e-30
    # A guess that C contradicts is at least that far out.
    theirs = (1 - unreliability) ** 2 * (values**2 * (variances + COLOUR_SIGMA**2) + rise**2)
    return values + rise * (unreliability * ours / (ours + theirs))
