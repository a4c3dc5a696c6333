"""The test scenes that benchmarks and tests share."""

import numpy as np
from numpy.typing import NDArray

import clipdenoise
from benchmarks.data import picture
from clipdenoise.calibration.defects import correct_defects
from clipdenoise.calibration.missing import restore_missing
from clipdenoise.estimation.series.darks import MasterDark
from clipdenoise.frame import RGGB, Frame, as_frame
from clipdenoise.frame.flags import DEFECTIVE
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import PlaneNoise, Profile
from clipdenoise.noise.response import linearize
from clipdenoise.pipeline.driver import start
from clipdenoise.pipeline.method import CALIBRATE, run
from clipdenoise.settings import Settings
from clipdenoise.simulation.drawing import add_noise
from clipdenoise.work import Work

Picture = NDArray[np.float64]

#: From linear sRGB to a typical sensor's colours, before and after its channels' sensitivities.
CROSSTALK = np.array([[0.62, 0.32, 0.06], [0.1, 0.74, 0.16], [0.03, 0.3, 0.67]])
SENSITIVITY = (0.5, 1, 0.65)


def sine() -> Picture:
    """Foi 2009, section 4.3: it runs from -0.2 to 1.2."""
    return np.tile(0.7 * np.sin(2 * np.pi / 511 * np.arange(512)) + 0.5, (512, 1))


def bayer(colours: Picture) -> Picture:
    mosaic = colours[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = colours[::2, ::2, 0], colours[1::2, 1::2, 2]
    return mosaic


def kodak_mosaic(number: int) -> Picture:
    light = linearize(picture(f"pictures/kodak/kodim{number:02}.png"), "srgb")
    return bayer(light @ CROSSTALK.T * SENSITIVITY)


def known(model: NoiseModel, names: tuple[str, ...] = ("Y",)) -> Profile:
    plane = PlaneNoise(
        model.a,
        model.b,
        model.clip_low,
        model.clip_high,
        saturation="hard" if np.isfinite(model.clip_high) else "none",
    )
    return Profile(model.a, model.b, dict.fromkeys(names, plane))


def work_on(frame: Frame, profile: Profile | None = None, **options: object) -> Work:
    """For calling single steps, which then leave `frame` as it is."""
    work = start(frame, Settings(**options), None)
    if profile:
        work.adopt(profile)
    return work


def without_defects(
    frame: Frame, profile: Profile, *, threads: int = 1, in_place: bool = False
) -> tuple[Frame, int]:
    work = work_on(frame, profile, threads=threads)
    work.in_place = in_place
    correct_defects(work)
    return work.frame, work.frame.count(DEFECTIVE)


def dark_corrected(frame: Frame, darks: MasterDark) -> Frame:
    work = run(CALIBRATE, start(frame, Settings(), darks))
    if work.missing is not None:
        restore_missing(work)
    return work.frame


def codes(result: Frame | Profile | dict) -> list[str]:
    """Of the diagnostics of a frame, a profile, or a run's facts."""
    listed = result["diagnostics"] if isinstance(result, dict) else result.diagnostics
    return [each["code"] if isinstance(each, dict) else each.code.name.lower() for each in listed]


def denoise_known(
    clean: Picture, model: NoiseModel, *, mosaic: bool = False, seed: int = 0, **options: object
) -> Frame:
    """Add the model's noise, and remove it with the model known."""
    noisy = add_noise(clean, model, seed)
    frame = Frame(noisy, RGGB) if mosaic else as_frame(noisy)
    return clipdenoise.denoise(frame, known(model, frame.layout.names), **options)
