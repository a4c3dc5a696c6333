"""How well the noise is estimated, on simulated noise and on real sensors."""

import timeit
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rawpy
from numpy.typing import ArrayLike

from benchmarks.data import PAPER_NOISE, data_path, picture, pictures
from clipdenoise import io
from clipdenoise.estimation.series.flats import estimate_flats
from clipdenoise.estimation.series.still import estimate_stack
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.frame import as_frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.files import estimate_files
from clipdenoise.settings import Settings
from clipdenoise.simulation.drawing import add_noise
from clipdenoise.simulation.files import simulate_file

Rows = Iterator[dict[str, str]]

#: (a, b): the highest median and 90th percentile of the error that are aimed at.
BSD_TARGETS = {(0.0005, 4e-6): (0.04, 0.3), (0.004, 0.0004): (0.018, 0.07), (1 / 30, 0.01): (0.01, 0.025)}
#: Gain and dark variance in DN, of the greens over 64 frames of the burst.
BURST = NoiseModel(0.0889, 0.282)
#: Gain in DN and the quadratic term, of the CCD's whole-frame variance.
CCD_GAIN, CCD_QUADRATIC = 0.276, 2.0e-5


def sigma_error(fitted: Profile | NoiseModel, truth: NoiseModel, levels: ArrayLike) -> float:
    """The mean relative error of the fitted sigma."""
    return float(np.mean(np.abs(NoiseModel(fitted.a, fitted.b).sigma(levels) / truth.sigma(levels) - 1)))


def bsd_errors(a: float, b: float) -> list[float]:
    model = NoiseModel(a, b, 0, 1)
    return [
        sigma_error(estimate_frame(as_frame(add_noise(clean, model, seed))).profile, model, clean)
        for seed, clean in enumerate(pictures("pictures/bsd"))
    ]


def paper_errors() -> dict[str, float]:
    errors = {}
    for name in ("testpat", "man"):
        clean = picture(f"pictures/{name}1024.tiff")
        for case, model in PAPER_NOISE.items():
            profile = estimate_frame(as_frame(add_noise(clean, model))).profile
            errors[f"{name.title()} {case}"] = sigma_error(profile, model, np.linspace(0.05, 0.95, 91))
    return errors


def burst_error(stacked: bool) -> float:
    paths = sorted(data_path("raws/burst_imx296").glob("*.dng"))
    profile = (estimate_stack(map(io.read, paths)) if stacked else estimate_frame(io.read(paths[0]))).profile
    span = profile.white_level - profile.planes["G1"].black_level
    return sigma_error(NoiseModel(profile.a * span, profile.b * span**2), BURST, np.arange(15, 49))


def ccd_errors() -> tuple[float, float]:
    """The relative errors of the gain and of the quadratic term."""
    details = estimate_flats(map(io.read, sorted(data_path("emva_ccd").glob("*.png")))).profile.details
    return details["gain_dn_per_electron"] / CCD_GAIN - 1, details["quadratic"] / CCD_QUADRATIC - 1


def s40_sigmas() -> list[float]:
    """At level 0.1, in three scenes of one camera."""
    paths = (data_path(f"raws/canon_s40_{number}.crw") for number in ("0101", "0112", "0119"))
    profiles = (estimate_frame(io.read(path)).profile for path in paths)
    return [float(NoiseModel(profile.a, profile.b).sigma(0.1)) for profile in profiles]


def photographs() -> Rows:
    """Noise estimates on photographs

    Clipped noise is added to the first half of BSD68. The error is the mean relative error of the
    fitted sigma over the picture's own levels.
    """
    for a, b in BSD_TARGETS:
        errors = bsd_errors(a, b)
        yield {
            "a, b": f"{a:.3g}, {b:.3g}",
            "Median error": f"{np.median(errors):.2%}",
            "90th percentile": f"{np.quantile(errors, 0.9):.2%}",
        }


def paper() -> Rows:
    """Noise estimates on the paper's six cases

    The mean relative error of the fitted sigma over levels 0.05 to 0.95. The estimates in Table 2
    of Foi 2009 have 2.8%. Man has white grain of its own, which counts as error here.
    """
    errors = paper_errors()
    for case, error in errors.items():
        yield {"Case": case, "Error": f"{error:.2%}"}
    yield {"Case": "Mean", "Error": f"{np.mean(list(errors.values())):.2%}"}


def sensors() -> Rows:
    """Noise estimates on real sensors

    The IMX296 is compared with its curve over 64 frames, and the CCD with the curve of its whole
    frames' variances. The three scenes of the Canon S40 should give one sigma at level 0.1.
    """
    gain, quadratic = ccd_errors()
    sigmas = s40_sigmas()
    for case, error in (
        ("IMX296, one frame", burst_error(stacked=False)),
        ("IMX296, stack of 8", burst_error(stacked=True)),
        ("CCD flats, gain", abs(gain)),
        ("CCD flats, quadratic term", abs(quadratic)),
        ("Canon S40, highest over lowest", max(sigmas) / min(sigmas) - 1),
    ):
        yield {"Case": case, "Error": f"{error:.2%}"}


def estimate_time() -> Rows:
    """Time to estimate a 24 MP raw

    Wall time, the best of three, for reading a simulated DNG and estimating its noise with the default
    settings, beside rawpy's opening and default `postprocess` of that file.
    """

    def develop(path: Path) -> None:
        with rawpy.imread(str(path)) as raw:
            raw.postprocess()

    with TemporaryDirectory() as folder:
        path = Path(folder) / "large.dng"
        simulate_file(None, path, noise=(0.001, 1e-5), size=(6000, 4000))
        ours = min(timeit.repeat(lambda: estimate_files([path], Settings()), number=1, repeat=3))
        peer = min(timeit.repeat(lambda: develop(path), number=1, repeat=3))
    yield {
        "Estimate": f"{ours:.2f} s",
        "postprocess": f"{peer:.2f} s",
        "Ratio": f"{ours / peer:.2f}",
    }


BENCHMARKS = [photographs, paper, sensors, estimate_time]
