"""Running any filter on a frame's samples."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from clipdenoise.calibration.banding import is_banded, remove_banding
from clipdenoise.denoising.filters.bm3d import FILTER as BM3D
from clipdenoise.denoising.filters.interface import Context, Filter
from clipdenoise.denoising.filters.refiner import network_for, refined_bm3d
from clipdenoise.denoising.filters.refiner.features import stabilized_levels
from clipdenoise.denoising.filters.refiner.networks import identity
from clipdenoise.denoising.postfilters.chroma_noise import reduce_chroma_noise
from clipdenoise.denoising.postfilters.faint_light import restore_faint_light
from clipdenoise.denoising.postfilters.green_equilibration import equilibrate_greens
from clipdenoise.denoising.postfilters.local_means import restore_local_means
from clipdenoise.frame import MONOCHROME, Image, Layout
from clipdenoise.noise.curves import CurveView, apply_curves
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.noise.stabilization import Stabilizer
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import Progress, Settings, no_progress

#: The pages of a stack share their models.
_stabilizer = lru_cache(16)(Stabilizer)


def filter_context(settings: Settings, layout: Layout, profile: Profile, progress: Progress) -> Context:
    refine = settings.refine and settings.filter == "bm3d" and settings.preset != "fast"
    return Context(
        strength=settings.strength,
        layout=layout,
        spectrum=profile.spectrum,
        preset=settings.preset,
        refiner=network_for(layout, profile.spectrum) if refine else None,
        threads=thread_count(settings.threads),
        progress=progress,
    )


def filter_record(method: Filter, context: Context, share: float) -> dict[str, Any]:
    """What a record keeps of the filtering, of which `share` was applied."""
    refiner = context.refiner and identity(context.refiner)
    return {"remaining_error": max(method.remaining_error, 1 - share), "refiner": refiner}


def put_back_faint_light(clean: Image, noisy: Image, models: dict[str, NoiseModel], context: Context) -> None:
    again = partial(filtered, models=models, method=BM3D, context=replace(context, progress=no_progress))
    restore_faint_light(
        clean, noisy, context.layout, models, context.spectrum, again, context.strength, context.threads
    )


def filtered(noisy: Image, models: dict[str, NoiseModel], method: Filter, context: Context) -> Image:
    """The clipped means: f, the filter, h^-1 and f^-1, with each colour's local mean kept."""
    if not method.stabilized:
        return filter_grids(method, noisy, context, models)
    layout, threads = context.layout, context.threads
    stabilizers = {name: _stabilizer(model) for name, model in models.items()}
    forward = {name: each.forward for name, each in stabilizers.items()}
    inverse = {name: each.inverse for name, each in stabilizers.items()}
    if context.refiner:
        marks = {name: stabilized_levels(models[name], each) for name, each in stabilizers.items()}
        method = refined_bm3d(context.refiner, marks)
    if method.whole_frame and layout.pattern and not is_banded(context.spectrum):
        # Each tile is stabilised as it is cut out, which spares a copy of the frame.
        data = method.apply(CurveView(noisy, layout, forward), context)
    else:
        data = filter_stabilized(method, apply_curves(noisy, layout, forward, threads=threads), context)
    if method.whole_frame:  # The other filters are there to be compared as they were published.
        equilibrate_greens(data, layout, context.strength, threads)
        reduce_chroma_noise(data, layout, context.strength, threads)
    restore_local_means(data, inverse, noisy, layout, models, threads)
    return apply_curves(data, layout, inverse, threads=threads, in_place=True)


def filter_stabilized(method: Filter, stabilized: Image, context: Context) -> Image:
    """Filter samples of unit variance. Banding is taken out of them first, in place."""
    stabilized, spectrum = remove_banding(stabilized, context.spectrum, context.layout)
    context = replace(context, spectrum=spectrum)
    if method.whole_frame:
        return method.apply(stabilized, context)
    return filter_grids(method, stabilized, context, dict.fromkeys(context.layout.names, context.model))


def filter_grids(method: Filter, noisy: Image, context: Context, models: dict[str, NoiseModel]) -> Image:
    """Give a filter that knows nothing of colour one regular grid of samples at a time."""
    result = np.empty(noisy.shape, np.float32)
    sites = list(context.layout.sites())
    for done, (name, index) in enumerate(sites):

        def progress(part: float, done: int = done) -> None:
            context.progress((done + part) / len(sites))

        spectrum = context.spectrum and _on_grid(context.spectrum, context.layout.period)
        own = replace(context, layout=MONOCHROME, model=models[name], spectrum=spectrum, progress=progress)
        result[index] = method.apply(np.array(noisy[index], order="C"), own)
    return result


def _on_grid(spectrum: Spectrum, period: int) -> Spectrum:
    first = len(spectrum.autocovariance) // 2 % period
    return replace(
        spectrum, autocovariance=tuple(row[first::period] for row in spectrum.autocovariance[first::period])
    )
