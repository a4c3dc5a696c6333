"""What the steps of the pipeline share. Each is a function that changes a `Work`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.diagnostics import Diagnostic
from clipdenoise.frame import Frame, Image, Layout, Sliceable
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.response import Response
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.settings import Progress, Settings, no_progress

if TYPE_CHECKING:
    from clipdenoise.estimation.estimate import Estimate
    from clipdenoise.estimation.series.darks import MasterDark


@dataclass
class Work:
    """One frame on its way through the steps."""

    #: The input as far as it is calibrated, with its state. The last step makes it the result.
    frame: Frame
    settings: Settings
    threads: int = 1
    progress: Progress = no_progress
    #: The frame's samples are nobody else's, and may be changed.
    in_place: bool = False
    #: It is one of several pages.
    is_page: bool = False
    #: Of a frame that is pooled from a stack: makes the one that is pooled from the next page of each.
    next_pages: Callable[[], Frame] | None = None
    response: Response = None
    darks: "MasterDark | None" = None

    # What a step leaves for later ones
    #: The input's values at the missing samples.
    missing: Image | None = None
    #: How many of those are stray values.
    strays: int = 0
    estimate: "Estimate" = field(init=False)
    #: By row and column, the noise's variance over the model's. None where that is 1 all over.
    factor: Image | None = None
    stabilized: Sliceable = field(init=False)
    #: The result so far.
    clean: Image = field(init=False)
    #: The share of that which comes from this page alone and not from its neighbours.
    own_share: Image | float = 1.0
    is_photon_limited: bool = False
    #: For the result's record: how it was made, its bounds by plane, and the check of what was removed.
    made_with: dict[str, Any] = field(default_factory=dict)
    bounds: dict[str, list[float]] = field(default_factory=dict)
    check: dict[str, Any] | None = None

    @property
    def layout(self) -> Layout:
        return self.frame.layout

    @property
    def profile(self) -> Profile:
        assert self.frame.noise is not None
        return self.frame.noise

    @property
    def models(self) -> dict[str, NoiseModel]:
        return self.profile.models(self.layout.names)

    @property
    def clipped_models(self) -> dict[str, NoiseModel]:
        return self.profile.clipped_models(self.layout.names)

    @property
    def spectrum(self) -> Spectrum:
        return self.profile.spectrum or Spectrum()

    def adopt(self, profile: Profile) -> None:
        """The frame takes on a model, its shading and its diagnostics."""
        variance = profile.shading.factor(self.frame) if profile.shading else None
        noise = replace(profile, response=self.response, diagnostics=())
        self.frame = replace(self.frame.noted(*profile.diagnostics), noise=noise, variance=variance)

    def adopt_from(self, channel: Frame) -> None:
        """A page takes on what was found in its channel: the model, and perhaps a colour pattern."""
        assert channel.noise is not None
        self.frame = self.frame if channel.layout == self.layout else self.frame.as_mosaic(channel.layout)
        self.adopt(channel.noise.noted(*channel.diagnostics))

    def note(self, *diagnostics: Diagnostic) -> None:
        self.frame = self.frame.noted(*diagnostics)

    def set_samples(self, data: Image) -> None:
        """To an array that is nobody else's."""
        self.frame, self.in_place = replace(self.frame, data=data), True

    def writable_samples(self) -> Image:
        self.set_samples(np.array(self.frame.data, order="C", copy=None if self.in_place else True))
        return self.frame.data

    def writable_flags(self) -> NDArray[np.uint8]:
        flags = np.zeros(self.frame.data.shape, np.uint8) if self.frame.flags is None else self.frame.flags
        self.frame = replace(self.frame, flags=flags)
        return flags
