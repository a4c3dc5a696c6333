"""Reading the frames of one scene, one at a time, so that they can be compared with their reference."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clipdenoise.calibration.defects import correct_defects, replace_by_neighbours
from clipdenoise.calibration.missing import inpaint
from clipdenoise.diagnostics import Code, includes
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.estimation.supplied import fit_profile_to
from clipdenoise.frame import MONOCHROME, Frame
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.flags import DEFECTIVE, MISSING
from clipdenoise.frame.stack import named
from clipdenoise.io.shots import shot_of
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.darks import darks_of
from clipdenoise.pipeline.departures import map_variance
from clipdenoise.pipeline.driver import start
from clipdenoise.pipeline.method import CALIBRATE, MEASURE, run
from clipdenoise.settings import Settings
from clipdenoise.work import Work

MOST_FRAMES = 1000
#: Cells are 2 pixels wide up to so many pixels, and 4 past it, which keeps time and memory in bounds.
FINE_CELLS_UP_TO = 6_000_000


@dataclass(frozen=True)
class Burst:
    #: What messages and the record call the frames.
    names: Sequence[str]
    #: Reads one into memory of its own.
    load: Callable[[int], Frame]
    reference: int = 0


class BurstReader:
    def __init__(self, burst: Burst, settings: Settings) -> None:
        if len(burst.names) > MOST_FRAMES:
            raise ClipdenoiseError(
                f"{len(burst.names)} frames are past the limit of {MOST_FRAMES}: merge them in parts"
            )
        self.burst, self.settings = burst, settings
        with named(burst.names[burst.reference]):
            #: The reference, measured and inpainted. It becomes the result.
            self.work = work = run(MEASURE, self._calibrated(burst.load(burst.reference)))
        # A hot pixel would hold the alignment in place, and trail across the result.
        if work.layout.pattern and not (work.frame.is_raw or settings.keep_hot_pixels):
            correct_defects(work)
        map_variance(work)
        if work.missing is not None:
            inpaint(work)
            if len(work.missing) == work.strays:  # Lone values far over a night sky are hot pixels too.
                work.writable_flags()[work.frame.flagged(MISSING)] = DEFECTIVE
                work.frame, work.missing = work.frame.without_note(Code.STRAY_VALUES), None
        self.defects, self.shot = np.nonzero(work.frame.flagged(DEFECTIVE)), shot_of(work.frame.metadata)
        self.profiles = {self.shot.setting: work.profile}
        side = 2 if math.prod(work.frame.data.shape[:2]) <= FINE_CELLS_UP_TO else 4
        self.cells = Cells.of(work.layout, side, work.threads)

    def read(self, number: int, profile: Profile | None = None) -> Frame:
        """Calibrated and inpainted, with this profile, or else the one of its ISO."""
        with named(self.burst.names[number]):
            work = self._calibrated(self._checked(self.burst.load(number)))
            replace_by_neighbours(work.writable_samples(), work.layout, self.defects)
            setting = shot_of(work.frame.metadata).setting
            if setting not in self.profiles and not self.settings.has_model:
                self.profiles[setting] = estimate_frame(work.frame, threads=work.threads).profile
            profile = profile or fit_profile_to(work.frame, self.profiles.get(setting, self.work.profile))
        if work.missing is not None:
            inpaint(work)
        return replace(work.frame, noise=profile)

    def stated_gain(self, frame: Frame) -> float:
        """Its exposure over the reference's, by the metadata; or 0."""
        return max(shot_of(frame.metadata).exposure / self.shot.exposure, 0) if self.shot.exposure > 0 else 0

    def _calibrated(self, frame: Frame) -> Work:
        if frame.is_denoised:
            raise ClipdenoiseError("it is already denoised: merge the originals")
        return run(CALIBRATE, replace(start(frame, self.settings, darks_of(self.settings)), in_place=True))

    def _checked(self, frame: Frame) -> Frame:
        reference, name = self.work.frame, self.burst.names[self.burst.reference]
        if frame.layout == MONOCHROME and includes(reference.diagnostics, Code.MOSAIC_DETECTED):
            frame = frame.as_mosaic(reference.layout)
        for (trait, own), wanted in zip(_traits(frame).items(), _traits(reference).values(), strict=True):
            if own and wanted and own != wanted:
                raise ClipdenoiseError(f"its {trait} is {own}, but that of {name} is {wanted}: leave it out")
        return frame


def _traits(frame: Frame) -> dict[str, str]:
    rows = frame.layout.pattern or (frame.layout.names,)
    return {
        "size": f"{frame.data.shape[1]} x {frame.data.shape[0]}",
        "colour pattern": "/".join("".join(plane[0] for plane in row) for row in rows),
        "camera": shot_of(frame.metadata).camera,
    }
