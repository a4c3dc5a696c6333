"""A frame's noise, plane by plane, and its JSON form."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from statistics import fmean
from typing import Any, Literal

from clipdenoise.diagnostics import Diagnostic, from_json, to_json
from clipdenoise.frame import colour_of
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.shading import Shading
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.noise.tails import Tails

SCHEMA = 1


@dataclass(frozen=True)
class PlaneNoise(NoiseModel):
    black_level: float = 0.0
    #: "none": no saturation was seen, and `clip_high` is only where the file's range ends.
    saturation: Literal["hard", "soft", "none"] = "none"
    #: Further JSON keys, which inform the user and never change a result.
    details: dict[str, Any] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Profile:
    #: The greens' pooled fit, or the only plane's.
    a: float
    b: float
    planes: dict[str, PlaneNoise]
    white_level: float = 1.0
    source: str = ""
    #: None for white noise.
    spectrum: Spectrum | None = None
    #: The camera curve that was undone before measuring, as in `Settings.response`.
    response: str | float | tuple[float, ...] | None = None
    #: The relative error of the variance at the levels where it was measured best. Texture raises it.
    uncertainty: float = 0.0
    diagnostics: tuple[Diagnostic, ...] = ()
    details: dict[str, Any] = field(default_factory=dict, compare=False)
    #: None where the noise is the same all over the frame.
    shading: Shading | None = None
    #: The noise departs from the model and the shading by region or level, which each frame has to show.
    is_uneven: bool = False
    #: None where the read noise is Gaussian.
    tails: Tails | None = None
    #: The share of the sigma that is surely noise and not texture, and so is filtered.
    trusted_share: float = 1.0
    #: Of a mean of several frames: by plane, the a and b of one exposure, whose noise is what was clipped.
    single_exposure: dict[str, tuple[float, float]] | None = None

    @property
    def pooled(self) -> NoiseModel:
        """One model for all planes, without clipping."""
        return NoiseModel(self.a, self.b)

    def models(self, names: Iterable[str]) -> dict[str, NoiseModel]:
        """To filter with. The greens share a and b: the least difference would develop as a maze."""
        models = {}
        for name in names:
            alike = [plane for other, plane in self.planes.items() if colour_of(other) == colour_of(name)]
            a, b = (self.trusted_share**2 * fmean(getattr(each, term) for each in alike) for term in "ab")
            clips = () if self.single_exposure else (self.planes[name].clip_low, self.planes[name].clip_high)
            models[name] = NoiseModel(a, b, *clips)
        return models

    def clipped_models(self, names: Iterable[str]) -> dict[str, NoiseModel]:
        """To declip with."""
        if not (single := self.single_exposure):
            return self.models(names)
        return {n: NoiseModel(*single[n], self.planes[n].clip_low, self.planes[n].clip_high) for n in names}

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(each.message for each in self.diagnostics)

    def noted(self, *diagnostics: Diagnostic) -> "Profile":
        return replace(self, diagnostics=(*self.diagnostics, *diagnostics))

    def clipped_as(self, other: "Profile") -> "Profile":
        """With the other's clip levels and black levels."""
        planes = {
            n: replace(other.planes[n], a=p.a, b=p.b, details=p.details) for n, p in self.planes.items()
        }
        return replace(self, planes=planes)

    def with_photons_times(self, factor: float) -> "Profile":
        """For a frame of that many times the samples."""

        def scaled(details: dict[str, Any]) -> dict[str, Any]:
            photons = details.get("photons_in_frame")
            return details | {"photons_in_frame": photons * factor} if photons else details

        planes = {name: replace(each, details=scaled(each.details)) for name, each in self.planes.items()}
        return replace(self, planes=planes, details=scaled(self.details))

    def to_dict(self) -> dict[str, Any]:
        single = {name: list(pair) for name, pair in (self.single_exposure or {}).items()}
        return {
            "schema": SCHEMA,
            "source": self.source,
            "a": self.a,
            "b": self.b,
            "white_level": self.white_level,
            **self.details,
            "planes": {name: _plane_to_dict(plane) for name, plane in self.planes.items()},
            "spectrum": self.spectrum.to_dict() if self.spectrum else None,
            "response": self.response,
            **({"uncertainty": self.uncertainty} if self.uncertainty else {}),
            **({"shading": asdict(self.shading)} if self.shading else {}),
            **({"uneven": True} if self.is_uneven else {}),
            **({"tails": asdict(self.tails)} if self.tails else {}),
            **({"trusted_share": self.trusted_share} if self.trusted_share < 1 else {}),
            **({"single_exposure": single} if single else {}),
            **to_json(self.diagnostics),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Profile":
        rest = dict(stored)
        del rest["schema"]
        spectrum, response = rest.pop("spectrum", None), rest.pop("response", None)
        single = {name: (a, b) for name, (a, b) in (rest.pop("single_exposure", None) or {}).items()}
        return cls(
            a=rest.pop("a"),
            b=rest.pop("b"),
            planes={name: _plane_from_dict(plane) for name, plane in rest.pop("planes").items()},
            white_level=rest.pop("white_level"),
            source=rest.pop("source", ""),
            spectrum=spectrum and Spectrum.from_dict(spectrum),
            response=tuple(response) if isinstance(response, list) else response,
            uncertainty=rest.pop("uncertainty", 0.0),
            diagnostics=from_json(rest.pop("warnings", ()), rest.pop("diagnostics", None)),
            shading=Shading.from_dict(shading) if (shading := rest.pop("shading", None)) else None,
            is_uneven=rest.pop("uneven", False) is True,
            tails=Tails(tails["kurtosis"], tails["floor"]) if (tails := rest.pop("tails", None)) else None,
            trusted_share=rest.pop("trusted_share", 1.0),
            single_exposure=single or None,
            details=rest,
        )


def _plane_to_dict(plane: PlaneNoise) -> dict[str, Any]:
    return {
        "a": plane.a,
        "b": plane.b,
        "black_level": plane.black_level,
        "clip_low": plane.clip_low if math.isfinite(plane.clip_low) else None,
        "clip_high": plane.clip_high if math.isfinite(plane.clip_high) else None,
        "saturation": plane.saturation,
        **plane.details,
    }


def _plane_from_dict(stored: dict[str, Any]) -> PlaneNoise:
    rest = dict(stored)
    a, b, low, high = (rest.pop(key) for key in ("a", "b", "clip_low", "clip_high"))
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    return PlaneNoise(a, b, low, high, rest.pop("black_level"), rest.pop("saturation"), rest)
