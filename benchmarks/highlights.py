"""How well clipped colours are reconstructed, how true the mask is, and what it costs."""

import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter

import clipdenoise
from benchmarks.cases import CROSSTALK, SENSITIVITY, Picture, bayer, known
from benchmarks.data import data_path, picture
from clipdenoise.frame import RGGB, Frame
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.fields.colour import balance_gains, colour_tags, ideal_matrix
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import linearize
from clipdenoise.report.mask import quality_mask
from clipdenoise.simulation.drawing import add_noise

NOISE = NoiseModel(4e-4, 2e-6, clip_high=1)
CAMERA = Metadata(tags=colour_tags(np.diag(SENSITIVITY) @ CROSSTALK @ ideal_matrix("RGB"), SENSITIVITY))


@dataclass(frozen=True)
class Case:
    truth: Picture
    clipped: Frame
    denoised: Frame
    #: Where the truth is known well enough to count.
    valid: NDArray[np.bool_]

    def error(self, result: Picture) -> float:
        """In stops, over the clipped samples that have an unclipped one among their 3 x 3 neighbours."""
        cut = self.clipped.data >= 1
        scored = cut & maximum_filter(~cut, 3) & self.valid
        return float(np.sqrt(np.mean(np.log2(result[scored] / self.truth[scored]) ** 2)))


def cut_case(name: str) -> Case:
    raw = clipdenoise.read(data_path(f"raws/canon_{name}.crw"))
    raw = replace(raw, data=raw.data[:1600, :2200])
    truth = raw.data / np.float32(0.6 * np.quantile([*raw.grids("G1"), *raw.grids("G2")], 0.97))
    clipped = Frame(np.minimum(truth, 1), raw.layout, metadata=raw.metadata)
    return Case(truth, clipped, clipdenoise.denoise(clipped), raw.data < 0.93)


def simulated_case(light: Picture, unclipped: float) -> Case:
    """From linear sRGB, exposed so that this share of green does not clip."""
    truth = bayer(gaussian_filter(light, (0.7, 0.7, 0)) @ CROSSTALK.T * SENSITIVITY)
    truth /= np.quantile(truth[::2, 1::2], unclipped)
    clipped = Frame(add_noise(truth, NOISE), RGGB, metadata=CAMERA)
    return Case(truth, clipped, clipdenoise.denoise(clipped, known(NOISE, RGGB.names)), truth < 8)


def hdr_case(name: str) -> Case:
    return simulated_case(imagecodecs.rgbe_decode(data_path(f"hdr/{name}.hdr").read_bytes()), 0.88)


def kodak_case(name: str) -> Case:
    return simulated_case(linearize(picture(f"pictures/kodak/{name}.png"), "srgb"), 0.8)


@cache
def cases(kind: str) -> dict[str, Case]:
    if kind == "Cut":
        return {name: cut_case(name) for name in ("s40_0101", "s40_0112", "s40_0119", "g2_0304")}
    if kind == "HDR":
        return {path.stem: hdr_case(path.stem) for path in sorted(data_path("hdr").glob("*.hdr"))}
    return {f"kodim{n:02}": kodak_case(f"kodim{n:02}") for n in (1, 6, 9, 10, 11, 12)}


def inpaint_opposed(frame: Frame) -> Picture:
    """darktable's default, from its description: the other colours' mean in cube roots, plus an offset."""
    colours, gains = np.empty(frame.data.shape, int), np.empty(frame.data.shape, np.float32)
    for name, index in frame.layout.sites():
        colours[index], gains[index] = "RGB".index(name[0]), balance_gains(frame)[name]
    balanced, sites = np.maximum(frame.data * gains, 0), [colours == colour for colour in range(3)]
    roots = [np.cbrt(uniform_filter(balanced * at, 3) / uniform_filter(np.float32(at), 3)) for at in sites]
    reference = ((sum(roots) - np.choose(colours, roots)) / 2) ** 3
    result = frame.data.copy()
    for at in sites:
        cut = at & (frame.data >= 1)
        rim = at & ~cut & maximum_filter(cut, 17) & (frame.data > 0.2)
        if rim.any():
            result[cut] = np.maximum((reference + (balanced - reference)[rim].mean()) / gains, 1)[cut]
    return result


def reconstruction() -> Iterator[dict[str, str]]:
    """Reconstructing clipped colours

    RMS error in stops over the clipped samples that touch an unclipped one, as the mean over the pictures.
    Cut: four real Canon raws, clipped at 0.6 times the 97th percentile of green. HDR: seven real scenes as
    Bayer mosaics with a = 0.0004, and 12% of green clipped. Kodak: six pictures likewise, with 20% clipped;
    the constants were chosen on the first two cases and on other Kodak pictures. The last two columns are
    for the picture on which that ratio is highest.
    """
    for kind in "Cut", "HDR", "Kodak":
        errors = []
        for case in cases(kind).values():
            bound, full = (clipdenoise.declip(case.denoised, highlights=h) for h in ("bound", "rebuild"))
            results = case.clipped.data, bound.data, inpaint_opposed(case.clipped), full.data
            errors.append([case.error(result) for result in results])
        clipped, bound, opposed, ours = np.transpose(errors)
        yield {
            "Case": kind,
            "Left clipped": f"{clipped.mean():.3f}",
            "C alone": f"{bound.mean():.3f}",
            "Inpaint opposed": f"{opposed.mean():.3f}",
            "Reconstructed": f"{ours.mean():.3f}",
            "Over opposed": f"{ours.mean() / opposed.mean():.2f}",
            "Worst, over opposed": f"{max(ours / opposed):.2f}",
            "Worst, over clipped": f"{max(ours / clipped):.2f}",
        }


def mask_errors(case: Case, highlights: str) -> tuple[float, float]:
    """The shares of far clipped samples that pass as estimates, and of unclipped ones that are marked."""
    marked = quality_mask(clipdenoise.declip(case.denoised, highlights=highlights)) > 128
    far = case.truth > 1 + 10 * Profile.from_dict(case.denoised.record.profile).planes["G1"].sigma(1)
    return float(np.mean(~marked[far])), float(np.mean(marked[case.truth < 1]))


def mask_truth() -> Iterator[dict[str, str]]:
    """The mask

    On the same pictures: the share of the samples ten sigmas past the clip level that pass as estimates,
    and the share of those under it that are marked. The mean, and the worst picture in brackets.
    """
    for kind in "Cut", "HDR", "Kodak":
        for highlights in "rebuild", "bound":
            missed, marked = np.transpose([mask_errors(case, highlights) for case in cases(kind).values()])
            yield {
                "Case": kind,
                "`--highlights`": highlights,
                "Pass as estimates": f"{missed.mean():.2%} ({missed.max():.2%})",
                "Marked, though unclipped": f"{marked.mean():.2%} ({marked.max():.2%})",
            }


def reconstruction_cost() -> Iterator[dict[str, str]]:
    """What reconstruction costs

    CPU seconds and the peak of allocated memory for `declip` alone, on one thread, on a 24 MP mosaic:
    an HDR scene repeated, with a tenth of its samples clipped, and the same with nothing clipped.
    """
    denoised = hdr_case("rooitou_park").denoised
    clipdenoise.declip(denoised)  # Loads the kernels.
    for name, scale in ("A tenth", 1), ("None", 0.5):
        frame = replace(
            denoised, data=np.tile(denoised.data * np.float32(scale), (8, 6))[:4000, :6000].copy()
        )
        row = {"Clipped": name}
        for highlights in "bound", "rebuild":
            start = time.process_time()
            clipdenoise.declip(frame, highlights=highlights, threads=1)
            seconds = time.process_time() - start
            tracemalloc.start()
            clipdenoise.declip(frame, highlights=highlights, threads=1)
            row[f"`{highlights}`"] = f"{seconds:.2f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
            tracemalloc.stop()
        yield row


BENCHMARKS = [reconstruction, mask_truth, reconstruction_cost]
