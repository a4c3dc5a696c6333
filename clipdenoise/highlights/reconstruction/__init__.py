"""Highlight reconstruction: inferring saturated colours from those that did not clip.

It follows C, and only ever raises a sample. The ratios between colours come from a palette that is learnt
from the picture's own bright areas. The method is our own. It fails where a highlight's colour shows nowhere
unclipped, and where all colours clip it can only fade to white.
"""

from dataclasses import replace

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.frame import Image, Indices, Mask
from clipdenoise.frame.flags import RECONSTRUCTED
from clipdenoise.frame.tiles import BAND_SAMPLES, Window, map_tiles
from clipdenoise.highlights.reconstruction.feathering import feather_map
from clipdenoise.highlights.reconstruction.inference import ColourSamples, read_map
from clipdenoise.highlights.reconstruction.palette import Palette, learn_palette
from clipdenoise.highlights.reconstruction.scene import COLOUR_SIGMA, Scene
from clipdenoise.io.patterns import COLOURS
from clipdenoise.work import Work

#: No white that is guessed for a mosaic without a balance needs a higher gain.
MOST_GAIN = 3.0
#: C's error halfway from where it becomes unreliable to the bound, over the span between them.
C_ERROR = 0.12


def can_reconstruct(work: Work) -> bool:
    return len(work.layout.colours) >= 3 and all(name[0] in COLOURS for name in work.layout.names)


def note_missing_colours(work: Work) -> None:
    """If the frame is saturated somewhere, and was stored without the colours that would reconstruct it."""
    tops = (work.clean[index].max() >= work.bounds[name][1] for name, index in work.layout.sites())
    if work.frame.metadata.partial and any(tops):
        work.note(Code.COLOURS_MISSING())


def reconstruct_highlights(work: Work) -> None:
    """Raise the saturated samples of C's result, and flag those that were inferred from other colours."""
    frame = replace(work.frame, data=work.clean)
    threads = work.threads
    work.made_with["highlights"] = "rebuild"
    scene = Scene.of(frame, work.profile, work.bounds)
    if scene.clips.min() <= 0 or scene.data.max() < scene.unreliable.min():
        return
    ys, xs, areas, shape = scene.bright_places()
    if frame.layout.period > 1 and np.ptp(scene.gains) == 0:
        scene = replace(scene, gains=_grey_world(scene.places(ys, xs), areas, frame.layout.colours))
    palette = learn_palette(scene.places(ys, xs), areas, np.log(scene.clips * scene.gains), shape)
    fade, flags = feather_map(scene), work.writable_flags().reshape(scene.data.shape)

    def reconstruct_band(window: Window) -> Image | None:
        ys, xs = _unreliable_samples(scene, window[0])
        if not len(ys):
            return None
        band = scene.data[window].copy()
        band[ys - window[0].start, xs], is_guided = _reconstructed(scene, palette, fade, ys, xs)
        flags[ys[is_guided], xs[is_guided]] |= RECONSTRUCTED
        return band

    # A clipped sample needs forty times its size while it is worked on, so the bands are low.
    width = scene.data.shape[1]
    map_tiles(reconstruct_band, scene.data, (max(BAND_SAMPLES // 4 // width, 32), width), 0, threads=threads)


def _unreliable_samples(scene: Scene, band: slice) -> tuple[Indices, Indices]:
    (down, across), width = scene.unreliable.shape, scene.data.shape[1]
    levels = scene.unreliable.take(np.arange(width) % across, 1)[np.arange(band.start, band.stop) % down]
    ys, xs = np.divmod(np.flatnonzero(scene.data[band] >= levels), width)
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
) -> tuple[Image, Mask]:
    down, across = scene.bounds.shape
    site = (ys - ys // down * down) * across + xs - xs // across * across  # NumPy's % is much slower.
    colours, values, places = scene.sites.colours.take(site), scene.data[ys, xs], scene.places(ys, xs)
    places.measured[np.arange(len(ys)), colours] = 0
    blown = np.clip(10 * places.blown - 6, 0, 1)
    logs, variances, brightest = palette.guess(places, colours)
    # Inside a fully clipped region, the dimmer colours rise to the brightest.
    inside = read_map(fade[0], places.at * np.float32(scene.cell / fade[1]), np.zeros_like(colours)) * blown
    guesses = np.exp(logs + inside * np.maximum(brightest - logs, 0)) / scene.gains[colours]

    # C's error grows without limit toward the bound. It and the guess are weighted by inverse variance.
    unreliable = scene.unreliable.take(site)
    span = (scene.bounds - np.minimum(scene.unreliable, scene.clips.max())).take(site)
    unreliability = np.minimum((values - unreliable) / span, 1)
    # Where the other colours are nearly saturated too, a much higher guess beats C, or magenta would be left.
    excess = blown * np.clip(5 * (guesses / values - 1.1), 0, 1)
    unreliability = np.minimum(unreliability * (1 + 10 * excess), 1)
    rise = np.maximum(guesses - values, 0)
    ours = (C_ERROR * unreliability * span) ** 2 + 1e-30
    # A guess that C contradicts is at least that far out.
    theirs = (1 - unreliability) ** 2 * (values**2 * (variances + COLOUR_SIGMA**2) + rise**2)
    result = values + rise * (unreliability * ours / (ours + theirs))
    return result, (result >= scene.bounds.take(site)) & (places.blown < 1)
