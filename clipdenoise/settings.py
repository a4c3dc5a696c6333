"""Everything a user can choose about one file's processing. Light, so that the CLI starts fast."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from clipdenoise.errors import UsageError
from clipdenoise.runtime.machine import thread_count

if TYPE_CHECKING:
    from clipdenoise.noise.profile import Profile

PRESETS = ("fast", "standard", "best")
FILTERS = ("bm3d", "reference", "sadct", "llmse", "bilateral")
SPECTRA = ("auto", "white", "correlated")
HIGHLIGHTS = ("rebuild", "bound")
SIDECARS = ("darktable", "rawtherapee")
UNITS = ("normalized", "dn")
#: The square of a higher level overflows single precision.
MAX_LEVEL = 1e18

#: Told the fraction of the filtering that is done.
Progress = Callable[[float], None]


def no_progress(done: float) -> None:
    pass


@dataclass(frozen=True, kw_only=True)
class Settings:
    declip: bool = False
    # Reading
    black_level: float | None = None
    white_level: float | None = None
    cfa: str | None = None
    #: "srgb", a gamma, or the light values of evenly spaced codes.
    response: str | float | tuple[float, ...] | None = None
    keep_hot_pixels: bool = False
    #: The files that hold dark frames.
    darks: tuple[str, ...] = ()
    # The noise model: estimated unless it is given in one of three ways
    noise: tuple[float, float] | None = None
    #: In DN per electron, and in electrons.
    gain: float | None = None
    read_noise: float | None = None
    profile: "Profile | None" = None
    spectrum: str = "auto"
    # Filtering
    filter: str | Callable[..., Any] = "bm3d"
    preset: str = "standard"
    strength: float = 1.0
    refine: bool = True
    keep_grain: float = 0.0
    #: 3 to filter a stack along time and depth too.
    dims: int = 2
    highlights: str = "rebuild"
    threads: int | None = None
    # Writing
    channels: str | None = None
    #: None for the format's own.
    units: str | None = None
    #: Of a DNG, in EV. None for the least that holds its values.
    headroom: float | None = None
    sidecar: str | None = None
    strip: bool = False
    #: The result is to carry the sigma of each sample.
    maps_noise: bool = False

    def __post_init__(self) -> None:
        check_choice("preset", self.preset, PRESETS)
        check_choice("spectrum", self.spectrum, SPECTRA)
        if not 0.01 <= self.strength <= 100:
            raise UsageError(f"strength must lie between 0.01 and 100, not {self.strength}")
        if not 0 <= self.keep_grain <= 1:
            raise UsageError(f"the grain to keep must lie between 0 and 1, not {self.keep_grain}")
        if self.dims not in (2, 3):
            raise UsageError(f"dims must be 2 or 3, not {self.dims!r}")
        check_choice("highlights", self.highlights, HIGHLIGHTS)
        thread_count(self.threads)
        if self.noise is not None:
            check_noise(self.noise)
            if self.noise[0] > MAX_LEVEL or abs(self.noise[1]) > MAX_LEVEL**2:
                raise UsageError(
                    "the noise is too large for single precision: A must be under 1e18, B under 1e36"
                )
            if self.profile is not None:
                raise UsageError("give either a noise model or a profile, not both")

    @property
    def model_option(self) -> str | None:
        """The one that gives the noise model, if any does."""
        given = {"--noise": self.noise, "--gain": self.gain, "--profile": self.profile}
        return next((option for option in given if given[option] is not None), None)

    @property
    def has_model(self) -> bool:
        return self.model_option is not None

    def recorded(self) -> dict[str, Any]:
        """The choices that a result's record keeps."""
        name = self.filter if isinstance(self.filter, str) else getattr(self.filter, "__name__", "function")
        grain = {"keep_grain": float(self.keep_grain)} if self.keep_grain else {}
        dims = {"dims": 3} if self.dims == 3 else {}
        return {"filter": name, "preset": self.preset, "strength": float(self.strength), **grain, **dims}


def check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise UsageError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_noise(noise: Any, top: float = math.inf) -> None:
    """`top` is the highest level of the picture, once that is known."""
    try:
        a, b = map(float, () if isinstance(noise, str) else noise)
    except (TypeError, ValueError):
        raise UsageError(
            "noise must be a pair (a, b), for the variance a*y + b: (0, 0.01) is a sigma of 0.1"
        ) from None
    if not math.isfinite(a + b):
        raise UsageError(f"noise {a:g},{b:g} is impossible: A and B must be finite")
    if a < 0:
        raise UsageError(f"noise {a:g},{b:g} is impossible: A cannot be negative")
    if (a and a * top) + b <= 0:
        raise UsageError(
            f"noise {a:g},{b:g} is impossible: the variance A*y + B must be positive in the picture"
        )
