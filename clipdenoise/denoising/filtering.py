"""The steps around any filter: f, the filter, and the unbiased way back (Foi 2009, section 3.2.2)."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from clipdenoise.denoising.filters import find_filter, refiner
from clipdenoise.denoising.filters.bm3d import filter_with
from clipdenoise.denoising.filters.bm3d.presets import LIGHT, PRESETS
from clipdenoise.denoising.filters.interface import Context
from clipdenoise.denoising.filters.refiner.features import stabilized_levels
from clipdenoise.diagnostics import Code
from clipdenoise.frame import MONOCHROME
from clipdenoise.frame.blur import blur, box
from clipdenoise.noise.curves import CurveView, apply_curves, clip_planes
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.noise.stabilization import stabilizer
from clipdenoise.work import Work

#: BM3D's share of the progress, where the refiner follows it.
PILOT_SHARE = 0.4
#: The side of the squares whose mean is too smooth for any filter to change it.
MEAN_SIDE = 15


def is_bm3d(work: Work) -> bool:
    return work.settings.filter == "bm3d"


def is_stabilized(work: Work) -> bool:
    return find_filter(work.settings.filter).stabilized


def network_of(work: Work) -> str | None:
    is_wanted = is_bm3d(work) and work.settings.refine and work.settings.preset != "fast"
    return refiner.network_for(work.layout, work.profile.spectrum) if is_wanted else None


def clip_to_levels(work: Work) -> None:
    """Samples past a clip level, as those of full wells are, go onto it."""
    least, most, models = work.frame.data.min(), work.frame.data.max(), work.models
    if any(least < np.float32(m.clip_low) or most > np.float32(m.clip_high) for m in models.values()):
        clip_planes(work.writable_samples(), work.layout, models, work.threads)


def leave_unfiltered(work: Work) -> None:
    work.clean = clip_planes(work.writable_samples(), work.layout, work.clipped_models, work.threads)


def stabilize(work: Work) -> None:
    curves = {name: stabilizer(model).forward for name, model in work.models.items()}
    if is_bm3d(work) and work.layout.pattern and not work.spectrum.banding:
        # Each tile is stabilised as it is cut out, which spares a copy of the frame.
        work.stabilized = CurveView(work.frame.data, work.layout, curves)
    else:
        work.stabilized = apply_curves(work.frame.data, work.layout, curves, threads=work.threads)


def apply_bm3d(work: Work) -> None:
    network, name = network_of(work), work.settings.preset
    preset = LIGHT if network and name == "standard" and work.layout.period > 1 else PRESETS[name]
    with ThreadPoolExecutor(1) as loader:
        if network:  # Loading it is a good part of a small run. A failure shows again in `refine`.
            loader.submit(refiner.networks.load, network)
        work.clean = filter_with(preset, work.stabilized, _context(work, 0, PILOT_SHARE if network else 1))


def refine(work: Work) -> None:
    network = network_of(work)
    assert network is not None
    levels = {name: stabilized_levels(model, stabilizer(model)) for name, model in work.models.items()}
    refiner.refine(work.clean, work.stabilized, network, levels, _context(work, PILOT_SHARE, 1))
    work.made_with["refiner"] = refiner.networks.identity(network)


def apply_other_filter(work: Work) -> None:
    """It knows nothing of colour, so it gets one regular grid of samples at a time."""
    method, sites = find_filter(work.settings.filter), list(work.layout.sites())
    noisy = np.asarray(work.stabilized) if method.stabilized else work.frame.data
    work.clean = np.empty(noisy.shape, np.float32)
    for done, (name, index) in enumerate(sites):
        context = _context(work, done / len(sites), (done + 1) / len(sites))
        spectrum = context.spectrum and _on_grid(context.spectrum, work.layout.period)
        model = context.model if method.stabilized else work.models[name]
        own = replace(context, layout=MONOCHROME, model=model, spectrum=spectrum, variance=None)
        samples = np.array(noisy[index], order="C")
        if work.factor is None:
            work.clean[index] = method.apply(samples, own)
        else:  # Detail is scaled down to the least noise, which keeps it within the clip levels.
            mean, sigma = blur(samples, box(MEAN_SIDE)), np.sqrt(work.factor[index[:2]])
            own, sigma = replace(own, strength=own.strength * float(sigma.min())), sigma / sigma.min()
            work.clean[index] = mean + sigma * (method.apply(mean + (samples - mean) / sigma, own) - mean)
    if work.profile.spectrum and not method.uses_spectrum:
        work.note(Code.SPECTRUM_IGNORED())


def stabilize_result(work: Work) -> None:
    curves = {name: stabilizer(model).expectation for name, model in work.models.items()}
    work.clean = apply_curves(work.clean, work.layout, curves, threads=work.threads, in_place=True)


def unstabilize(work: Work) -> None:
    del work.stabilized
    curves = {name: stabilizer(model).inverse for name, model in work.models.items()}
    work.clean = apply_curves(work.clean, work.layout, curves, threads=work.threads, in_place=True)


def _context(work: Work, start: float, stop: float) -> Context:
    return Context(
        strength=work.settings.strength,
        layout=work.layout,
        spectrum=work.spectrum.without_banding(),
        variance=work.factor,
        preset=work.settings.preset,
        threads=work.threads,
        progress=lambda done: work.progress(start + (stop - start) * done),
    )


def _on_grid(spectrum: Spectrum, period: int) -> Spectrum:
    lags, first = spectrum.autocovariance, len(spectrum.autocovariance) // 2 % period
    return replace(spectrum, autocovariance=tuple(row[first::period] for row in lags[first::period]))
