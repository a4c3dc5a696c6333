"""A picture in normalised units, and where each of its colour planes lies."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame.layout import MONOCHROME, RGB, RGGB, Image, Indices, Layout, Mask, colour_of
from clipdenoise.frame.metadata import Metadata

if TYPE_CHECKING:
    from clipdenoise.noise.profile import Profile
    from clipdenoise.noise.variance import VarianceFactor

__all__ = ["MONOCHROME", "RGB", "RGGB", "Derived", "Frame", "Image", "Indices", "Layout", "Mask", "colour_of"]

Stage = Literal["denoised", "declipped", "simulated", "merged", "noise_map"]

MIN_SIDE = 16
MAX_PIXELS = 400_000_000


class Sliceable(Protocol):
    """A 2-D picture that is only ever read in rectangles, so it need not lie in memory whole."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, window: tuple[slice, slice], /) -> Image: ...


@dataclass(frozen=True)
class Derived:
    """A `Sliceable` that is worked out as it is read, which spares a copy of the frame."""

    shape: tuple[int, ...]
    read: Callable[[tuple[slice, slice]], Image]

    def __getitem__(self, window: tuple[slice, slice], /) -> Image:
        return self.read(window)


@dataclass(frozen=True)
class Record:
    """What was done to a frame. It is stored in every TIFF and DNG, so it holds JSON values only."""

    stage: Stage
    #: The noise model, as `Profile.to_dict` gives it.
    profile: dict[str, Any]
    settings: dict[str, Any] = field(default_factory=dict)
    #: By plane, [low, high]: values at or past these are only bounds. None where nothing clips.
    bounds: dict[str, list[float | None]] = field(default_factory=dict)
    #: A digest of the source file and the settings, by which a folder run knows its own results.
    fingerprint: str = ""
    #: What was removed, over the model's noise. None where another program removed it.
    check: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    """Samples as (DN - black) / (white - black), never clamped. A missing one is NaN."""

    data: Image
    layout: Layout = MONOCHROME
    #: In DN, by plane; a plane that is not listed has 0.
    black_levels: dict[str, float] = field(default_factory=dict)
    white_level: float = 1.0
    #: The user gave `white_level`, so it is the clip level too.
    white_is_clip: bool = False
    #: The samples were stored as unsigned whole numbers of DN.
    quantized: bool = False
    is_raw: bool = False
    #: The path that was read, or "" for an array.
    source: str = ""
    metadata: Metadata = field(default_factory=Metadata)
    record: Record | None = None
    #: Of a frame that was pooled from a stack's pages: their height, and the row that each of its rows was.
    pooled_from: tuple[int, NDArray[np.intp]] | None = None

    #: The model of its noise, once the pipeline has one. A result's is the noise that it had.
    noise: "Profile | None" = None
    #: None where every sample follows that model.
    variance: "VarianceFactor | None" = None
    #: The bits of `flags.py`, in the shape of `data`. None until one is set.
    flags: NDArray[np.uint8] | None = None
    #: Of a result whose noise map was asked for: the sigma that each sample had.
    sigmas: Image | None = None
    diagnostics: tuple[Diagnostic, ...] = ()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.data, dtype, copy=copy)

    @property
    def is_denoised(self) -> bool:
        return self.record is not None and self.record.stage in ("denoised", "declipped")

    @property
    def is_reconstructed(self) -> bool:
        """Its clipped colours were inferred from the others, so values past its bounds are not flat."""
        return self.record is not None and self.record.settings.get("highlights") == "rebuild"

    @property
    def may_have_curve(self) -> bool:
        """It is an ordinary picture, and no raw or scientific format, whose samples are linear."""
        return not self.is_raw and self.metadata.container.flavour in ("plain", "shaped")

    def noted(self, *diagnostics: Diagnostic) -> "Frame":
        """With those of these whose codes it lacks."""
        known = {each.code for each in self.diagnostics}
        new = {each.message: each for each in diagnostics if each.code not in known}
        return replace(self, diagnostics=(*self.diagnostics, *new.values()))

    def without_note(self, code: Code) -> "Frame":
        return replace(self, diagnostics=tuple(each for each in self.diagnostics if each.code is not code))

    def without_samples(self) -> "Frame":
        return replace(self, data=self.data[:0].copy(), variance=None, flags=None, sigmas=None)

    def as_mosaic(self, layout: Layout) -> "Frame":
        """Of a grey frame."""
        levels = dict.fromkeys(layout.names, self.black("Y"))
        metadata = replace(self.metadata, channels="mosaic")
        return replace(self, layout=layout, black_levels=levels, metadata=metadata)

    def count(self, flag: np.uint8) -> int:
        return 0 if self.flags is None else int(np.count_nonzero(self.flags & flag))

    def flagged(self, flag: np.uint8, rows: slice = slice(None)) -> Mask:
        return np.zeros(self.data[rows].shape, bool) if self.flags is None else self.flags[rows] & flag != 0

    def black(self, plane: str) -> float:
        return self.black_levels.get(plane, 0.0)

    def span(self, plane: str) -> float:
        """The DN from black to white: one normalised unit."""
        return self.white_level - self.black(plane)

    def grids(self, plane: str) -> list[Image]:
        """Views of the regular grids that make up one plane."""
        return [self.data[index] for name, index in self.layout.sites() if name == plane]


def as_frame(picture: Frame | ArrayLike) -> Frame:
    """A frame as it is, or a 2-D array as a grey frame in its own units, with NaN for masked samples."""
    if isinstance(picture, Frame):
        return picture
    array = picture if isinstance(picture, np.ma.MaskedArray) else np.asarray(picture)
    if array.ndim != 2 or array.dtype.kind not in "uif":
        raise ClipdenoiseError(f"expected a 2-D array of numbers, not {array.dtype} of shape {array.shape}")
    check_size(*array.shape)
    data = np.ascontiguousarray(np.ma.filled(array.astype(np.float32, copy=False), np.nan))
    check_finite(data)
    return Frame(data, quantized=array.dtype.kind == "u")


def check_size(height: int, width: int) -> None:
    if min(height, width) < MIN_SIDE:
        raise ClipdenoiseError(f"{width} x {height} is too small: each side needs {MIN_SIDE} pixels or more")
    if height * width > MAX_PIXELS:
        raise ClipdenoiseError(
            f"{width} x {height} is past the limit of {MAX_PIXELS // 10**6} megapixels: cut it into parts"
        )


def check_finite(data: Image) -> None:
    """NaN passes: it marks a missing sample."""
    if np.isinf(value_range(data)).any():
        raise ClipdenoiseError("the picture holds infinite values: replace them with NaN")


def has_nan(data: Image) -> bool:
    return bool(np.isnan(data.min()))


def value_range(data: Image) -> tuple[float, float]:
    """Of the samples that are not missing."""
    return float(np.fmin.reduce(data, None)), float(np.fmax.reduce(data, None))
