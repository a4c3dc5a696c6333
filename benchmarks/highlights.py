"""How well clipped colours are reconstructed, how true the mask is, and what it costs."""

import struct
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, maximum_filter, minimum_filter, uniform_filter

import clipdenoise
from benchmarks.cases import CROSSTALK, SENSITIVITY, Picture, bayer, known
from benchmarks.data import MissingError, data_path, picture
from benchmarks.dng import by_darktable
from clipdenoise.frame import RGGB, Frame
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.fields.colour import balance_gains, colour_tags, ideal_matrix
from clipdenoise.io.fields.tags import COLOUR, T, pick
from clipdenoise.io.sidecars import KINDS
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

    def errors(self, result: Picture) -> tuple[float, float, float]:
        """In stops, of the whole highlights: level, hue and blotch."""
        cut = (self.truth >= 1) & self.valid
        stops = np.log2(result.clip(0.01) / self.truth.clip(0.01)) * cut
        sites = dict(self.clipped.layout.sites())
        whole = np.all([self.valid[at] for at in sites.values()], 0)
        scored, green = (
            whole & np.any([cut[at] for at in sites.values()], 0),
            (stops[sites["G1"]] + stops[sites["G2"]]) / 2,
        )
        hue = np.stack([stops[sites["R"]] - green, stops[sites["B"]] - green]) * whole
        blotch = gaussian_filter(hue, (0, 1, 1)) - gaussian_filter(hue, (0, 4, 4))
        return tuple(
            float(np.sqrt(np.mean(each**2))) for each in (stops[cut], hue[:, scored], blotch[:, scored])
        )


def cut_case(name: str) -> Case:
    raw = clipdenoise.read(data_path(f"raws/canon_{name}.crw"))
    raw = replace(raw, data=raw.data[:1600, :2200])
    truth = raw.data / np.float32(0.6 * np.quantile([*raw.grids("G1"), *raw.grids("G2")], 0.97))
    clipped = Frame(np.minimum(truth, 1), raw.layout, metadata=raw.metadata)
    return Case(truth, clipped, clipdenoise.denoise(clipped), raw.data < 0.93)


def simulated_case(light: Picture, unclipped: float, lens: float, valid: Picture | bool = True) -> Case:
    """From linear sRGB, exposed so that this share of green does not clip."""
    truth = bayer(gaussian_filter(light, (lens, lens, 0)) @ CROSSTALK.T * SENSITIVITY)
    truth /= np.quantile(truth[::2, 1::2], unclipped)
    clipped = Frame(add_noise(truth, NOISE), RGGB, metadata=CAMERA)
    return Case(truth, clipped, clipdenoise.denoise(clipped, known(NOISE, RGGB.names)), (truth < 8) & valid)


def hdr_case(name: str) -> Case:
    return simulated_case(imagecodecs.rgbe_decode(data_path(f"hdr/{name}.hdr").read_bytes()), 0.88, 0.7)


def kodak_case(name: str) -> Case:
    srgb = picture(f"pictures/kodak/{name}.png")
    return simulated_case(linearize(srgb, "srgb"), 0.75, 0.5, minimum_filter(srgb.max(2) < 0.985, 3))


@cache
def cases(kind: str) -> dict[str, Case]:
    if kind == "Cut":
        return {name: cut_case(name) for name in ("s40_0101", "s40_0112", "s40_0119", "g2_0304")}
    if kind == "HDR":
        return {path.stem: hdr_case(path.stem) for path in sorted(data_path("hdr").glob("*.hdr"))}
    return {f"kodim{n:02}": kodak_case(f"kodim{n:02}") for n in range(1, 13)}


def inpaint_opposed(frame: Frame) -> Picture:
    """Our own version of darktable's default: the other colours' mean in cube roots, plus an offset."""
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


def darktables_own(frame: Frame) -> Picture:
    """Its inpaint opposed, brought back to the samples by the matrix that fits the unclipped ones."""
    with tempfile.TemporaryDirectory() as folder:
        tags = pick(frame.metadata.tags, COLOUR | {T.CFAPlaneColor})
        clipdenoise.write(path := Path(folder, "clipped.dng"), replace(frame, metadata=Metadata(tags=tags)))
        # Inpaint opposed with its defaults, and then 4 stops down, so that nothing is cut off.
        opposed = struct.pack("<ifffffiiffif", 5, 1, 0, 0, 1, 0, 30, 6, 0.4, 2, 0, 0).hex()
        item = (
            '<rdf:li darktable:num="1" darktable:operation="highlights" darktable:enabled="1" '
            f'darktable:modversion="4" darktable:params="{opposed}" '
            'darktable:multi_name="" darktable:multi_priority="0" darktable:iop_order="4"/>'
        )
        sidecar = KINDS["darktable"][1](-4).replace('history_end="1"', 'history_end="2"')
        (xmp := Path(folder, "opposed.xmp")).write_text(sidecar.replace("</rdf:Seq>", f"{item}</rdf:Seq>"))
        developed = by_darktable(path, xmp=xmp)
    result, is_far = frame.data.copy(), ~maximum_filter(frame.data > 0.9, 9)
    for _, at in frame.layout.sites():
        row = np.linalg.lstsq(developed[at][is_far[at]], frame.data[at][is_far[at]])[0]
        result[at] = np.where(frame.data[at] >= 1, np.maximum(developed[at] @ row, 1), frame.data[at])
    return result


def reconstruction() -> Iterator[dict[str, str]]:
    """Reconstructing clipped colours

    RMS errors in stops, as the mean over the pictures, of every clipped sample whose truth is under 8.
    *Level* is the samples' own, *hue* is red's and blue's less green's, and *blotch* is that blurred by 1
    cell less by 4. Cut: four real Canon raws, clipped at 0.6 times the 97th percentile of green; two show a
    colour chart. HDR: seven real scenes as Bayer mosaics with a = 0.0004, and 12% of green clipped. Kodak:
    twelve pictures likewise, with 25% clipped, without what they clip themselves. The last column is the
    worst ratio of a picture's level.
    """
    methods = {
        "Left clipped": lambda case: case.clipped.data,
        "Inpaint opposed, our version": lambda case: inpaint_opposed(case.clipped),
        "Inpaint opposed, in darktable": lambda case: darktables_own(case.clipped),
        "clipdenoise": lambda case: clipdenoise.declip(case.denoised).data,
    }
    for kind in "Cut", "HDR", "Kodak":
        errors = {}
        for name, method in methods.items():
            with suppress(MissingError):  # darktable may not be installed.
                errors[name] = np.array([case.errors(method(case)) for case in cases(kind).values()])
        for name, each in errors.items():
            means = {
                measure: f"{mean:.3f}"
                for measure, mean in zip(("Level", "Hue", "Blotch"), each.mean(0), strict=True)
            }
            yield {
                "Case": kind,
                "Method": name,
                **means,
                "Worst, over clipped": f"{max(each[:, 0] / errors['Left clipped'][:, 0]):.2f}",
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
