"""Measuring, filtering and declipping, for a frame that may be shaded."""

import math
from dataclasses import replace

import numpy as np

from clipdenoise.calibration.shading import align, flattened, unflatten
from clipdenoise.estimation.check import Check, check_removed
from clipdenoise.estimation.estimate import Estimate
from clipdenoise.estimation.single import estimate_frame, saturation_warnings
from clipdenoise.estimation.spectrum import with_spectrum
from clipdenoise.frame import Frame, Image, Mask
from clipdenoise.highlights.declipping import declip_planes
from clipdenoise.highlights.near_saturation import reestimate_near_saturation, within_clip_levels
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.shading import Shading, page_size, row_places

OTHER_SIZE = "the profile's shading is for frames of another size, so the noise is taken to be even"


def estimate_shaded(frame: Frame, seen: Profile, shading: Shading, spectrum: str, threads: int) -> Estimate:
    """The noise where the gain is 1, with the clip levels that were `seen` in the frame as it is."""
    flat = replace(frame, data=flattened(frame.data, shading, row_places(frame)), quantized=False)
    for name, index in frame.layout.sites():
        # Flattening smears a pile. The upper one is left out, and the lower one is gathered at its top.
        plane, samples = seen.planes[name], flat.data[index]
        floor = max(plane.clip_low, shading.pivot + (plane.clip_low - shading.pivot) / shading.most)
        np.maximum(samples, np.float32(floor), out=samples)
        samples[frame.data[index] >= np.float32(plane.clip_high)] = np.nan
    estimate = with_spectrum(flat, estimate_frame(flat, threads=threads), spectrum)
    planes = {
        name: replace(seen.planes[name], a=plane.a, b=plane.b, details=plane.details)
        for name, plane in estimate.profile.planes.items()
    }
    profile = replace(estimate.profile, planes=planes, shading=shading)
    return replace(estimate, profile=_announced(profile.warned(*saturation_warnings(frame, planes))))


def with_shading_for(frame: Frame, profile: Profile) -> Profile:
    """A given profile, with its shading if that can be the frame's."""
    if profile.shading is None:
        return profile
    if frame.is_denoised or page_size(frame) == profile.shading.size:
        return _announced(profile)
    return replace(profile, shading=None).warned(OTHER_SIZE)


def _announced(profile: Profile) -> Profile:
    assert profile.shading is not None
    return profile.warned(
        f"the noise varies over the frame as if shading was corrected, by a gain of up to "
        f"{profile.shading.most:.1f}: the model follows that, and its a and b hold where the gain is 1"
    )


class Even:
    """A frame's samples with any shading taken out, and the models that then hold all over them."""

    def __init__(self, frame: Frame, profile: Profile, *, in_place: bool) -> None:
        self._layout, self._profile = frame.layout, profile
        self.true_models = self.models = profile.models(frame.layout.names)
        self.noisy = within_clip_levels(frame.data, frame.layout, self.models, in_place=in_place)
        self.samples = flattened(self.noisy, profile.shading)
        if profile.shading:  # They now saturate at many levels, and a wrong one is worse than none.
            self.models = {name: replace(each, clip_high=math.inf) for name, each in self.models.items()}

    def reestimate_near_saturation(self, clean: Image, share: float, threads: int) -> None:
        layout, profile, noisy = self._layout, self._profile, self.noisy
        if profile.shading:
            self.undo(clean)
            clean, noisy = align(clean, layout, profile), align(noisy.copy(), layout, profile)
        reestimate_near_saturation(clean, noisy, layout, self.true_models, threads, share)
        if profile.shading:
            clean[:] = flattened(align(clean, layout, profile, back=True), profile.shading)

    def check(self, clean: Image, missing: Mask | None, *, is_page: bool) -> Check:
        mute = missing
        if self._profile.shading:  # Nor do samples count that are saturated unknown to the models.
            mute = np.zeros(clean.shape, np.bool_) if missing is None else missing.copy()
            for name, index in self._layout.sites():
                mute[index] |= self.noisy[index] >= np.float32(self._profile.planes[name].clip_high)
        return check_removed(
            self.samples, clean, self._layout, self.models, self._profile.spectrum, mute, is_page
        )

    def undo(self, clean: Image) -> None:
        """Put the shading back, in place."""
        unflatten(clean, self._layout, self._profile)


def declip_shaded(
    frame: Frame, profile: Profile, relative_error: float, threads: int, *, is_ours: bool, in_place: bool
) -> tuple[Image, dict[str, list[float]]]:
    """As `declip_planes`.

    More noise would reach further past a clip level, but a plane has one pair of bounds. So all of it
    reaches as far as its quietest part does, and a blown area comes out flat.
    """
    layout = frame.layout
    if profile.shading is None:
        return declip_planes(frame, profile, relative_error, threads, is_ours=is_ours, in_place=in_place)
    frame = replace(frame, data=align(frame.data if in_place else frame.data.copy(), layout, profile))
    light, bounds = declip_planes(frame, profile, relative_error, threads, is_ours=is_ours, in_place=True)
    align(light, layout, profile, back=True)
    for name, index in layout.sites():
        np.clip(light[index], *bounds[name], out=light[index])
    return light, bounds
