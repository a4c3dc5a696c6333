"""From a file's stored numbers to normalised units."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import Frame, Image, Layout, Mask, check_finite, check_size
from clipdenoise.frame.flags import DEFECTIVE
from clipdenoise.frame.layout import by_sample
from clipdenoise.frame.metadata import Margin, Metadata
from clipdenoise.frame.tiles import in_bands
from clipdenoise.io.damage import damaged
from clipdenoise.io.fields.tags import T, integers
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.settings import Settings

#: So many rows of zeros, far under the black level, are a copy that stopped and not a picture.
EMPTY_ROWS = 16


@dataclass(frozen=True)
class Overrides:
    """What the user says of a file, against what it says itself."""

    black_level: float | None = None
    white_level: float | None = None
    cfa: str | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Overrides":
        return cls(settings.black_level, settings.white_level, settings.cfa)

    def __post_init__(self) -> None:
        black, white = self.black_level, self.white_level
        if not all(level is None or abs(level) < 1e30 for level in (black, white)):
            raise UsageError("the black and white levels must be finite numbers")
        if black is not None and white is not None and white <= black:
            raise UsageError(f"the white level {white:g} must lie above the black level {black:g}")
        if self.cfa is not None:
            parse_cfa(self.cfa)

    def layout(self, declared: Layout) -> Layout:
        if self.cfa is None:
            return declared
        if declared.pattern is None:
            raise ClipdenoiseError("it has several values a pixel, so it is not a mosaic: leave out --cfa")
        return parse_cfa(self.cfa)


@dataclass(frozen=True)
class Samples:
    """A picture in DN, as its file declares it."""

    codes: NDArray[Any]
    layout: Layout
    black_levels: dict[str, float]
    white_level: float
    metadata: Metadata
    diagnostics: tuple[Diagnostic, ...] = ()
    #: The samples that the file marks as bad.
    defects: Mask | None = None

    def noted(self, *diagnostics: Diagnostic) -> "Samples":
        return replace(self, diagnostics=(*self.diagnostics, *diagnostics))

    def to_frame(self, overrides: Overrides, threads: int = 1) -> Frame:
        """Normalise. Float32 codes are used up in doing so, which saves a copy."""
        check_size(*self.codes.shape[:2])
        layout = overrides.layout(self.layout)
        black = self._black_levels(layout, overrides.black_level)
        white = float(self.white_level if overrides.white_level is None else overrides.white_level)
        if white <= max(black.values()):
            raise ClipdenoiseError(
                f"the white level {white:g} is not above the black level {max(black.values()):g}: "
                "give the right ones with --black-level and --white-level"
            )
        reusable = self.codes.dtype == np.float32 and self.codes.flags.carray
        data = self.codes if reusable else np.empty(self.codes.shape, np.float32)

        @np.errstate(all="ignore")
        def normalise(rows: slice) -> None:
            data[rows] = self.codes[rows]
            from_dn(data[rows], layout, black, white)

        in_bands(normalise, data.shape, threads, layout.period)
        if self.codes.dtype.kind == "f" or white - max(black.values()) < 1:
            check_finite(data)
        noise = self._noise_profile(black, white) if layout == self.layout else {}
        margins = tuple(_normalised(margin, layout, black, white) for margin in self.metadata.margins)
        return Frame(
            data,
            layout,
            black,
            white,
            white_is_clip=overrides.white_level is not None,
            quantized=self.codes.dtype.kind == "u",
            metadata=replace(self.metadata, noise_profile=noise, margins=margins),
            flags=DEFECTIVE * self.defects if self.defects is not None and self.defects.any() else None,
            diagnostics=self.diagnostics,
        )

    def _black_levels(self, layout: Layout, given: float | None) -> dict[str, float]:
        if given is not None:
            return dict.fromkeys(layout.names, float(given))
        declared = [self.black_levels.get(name, 0.0) for name in self.layout.names]
        if layout == self.layout:
            return dict(zip(layout.names, map(float, declared), strict=True))
        side = math.lcm(layout.period, self.layout.period)
        rows = by_sample(self.layout, self.black_levels, side)
        return plane_means(layout, np.tile(rows, (side // len(rows), 1)))

    def _noise_profile(self, black: dict[str, float], white: float) -> dict[str, tuple[float, float]]:
        """The file's NoiseProfile, in the units of the levels that are used."""
        profile = {}
        for name, (a, b) in self.metadata.noise_profile.items():
            declared = self.black_levels.get(name, 0.0)
            span, new_span = self.white_level - declared, white - black[name]
            if span > 0:
                scale = span / new_span
                profile[name] = (a * scale, (b + a * (black[name] - declared) / span) * scale**2)
        return profile


def from_dn(data: Image, layout: Layout, blacks: dict[str, float], white: float) -> None:
    """In place."""
    for row, black in enumerate(by_sample(layout, blacks, data.shape[1])):
        data[row :: layout.period] -= black
        data[row :: layout.period] /= np.float32(white) - black


def to_dn(data: Image, layout: Layout, blacks: dict[str, float], white: float) -> Image:
    """In place."""
    for row, black in enumerate(by_sample(layout, blacks, data.shape[1])):
        data[row :: layout.period] *= white - black
        data[row :: layout.period] += black
    return data


def by_place(layout: Layout, values: dict[str, float], top: int, left: int, shape: tuple[int, ...]) -> Image:
    """Each plane's value at each sample of a part of a mosaic, which may begin before its corner."""
    return by_sample(layout, values, shape[1], left)[(top + np.arange(shape[0])) % layout.period]


def _normalised(margin: Margin, layout: Layout, black: dict[str, float], white: float) -> Margin:
    offset = by_place(layout, black, margin.top, margin.left, margin.values.shape)
    with np.errstate(all="ignore"):
        values = (margin.values - offset) / (white - offset)
    return margin._replace(values=np.nan_to_num(values, posinf=1, neginf=0))


def shift_rows(codes: NDArray[Any], shifts: Iterable[NDArray[Any]]) -> None:
    """Subtract in place: whole DN, and none at the ends of the range, so that a clip stays one code."""
    low, high, is_integer = codes.min(), codes.max(), codes.dtype.kind == "u"
    for row, shift in zip(codes, shifts, strict=True):
        levelled = np.clip(row - (shift.round() if is_integer else shift), 0 if is_integer else None, high)
        np.copyto(row, levelled, casting="unsafe", where=(row != high) & ((row != low) | (low > 0)))


def plane_means(layout: Layout, values: NDArray[Any]) -> dict[str, float]:
    """The mean by plane of an array of whole periods."""
    return {
        plane: float(np.mean([values[index] for name, index in layout.sites() if name == plane], dtype=float))
        for plane in layout.names
    }


def _in_crop(samples: Samples) -> NDArray[Any]:
    """The rows down to the end of the declared crop. Past it, a sound file may be padded with zeros."""
    tags = samples.metadata.tags
    origin, size = integers(tags, T.DefaultCropOrigin), integers(tags, T.DefaultCropSize)
    end = sum(origin[1:2]) + size[1] if len(size) == 2 else 0
    return samples.codes[:end] if end >= EMPTY_ROWS else samples.codes


def sensor_frame(samples: Samples, overrides: Overrides, threads: int = 1) -> Frame:
    """Normalise a raw's samples, unless they are plainly not what a sensor gave."""
    codes = samples.codes
    some = codes[:: max(len(codes) // 64, 1)]
    if not some.any() and not codes.any():
        raise damaged("all its samples are zero")
    if min(samples.black_levels.values(), default=0) >= 16 and not _in_crop(samples)[-EMPTY_ROWS:].any():
        raise damaged("its last rows are empty")
    may_be_raised = overrides.white_level is None and codes.dtype.kind == "u"
    if may_be_raised and np.median(some) > 2 * samples.white_level:
        white = 2 ** int(codes.max()).bit_length() - 1
        raised = Code.WHITE_LEVEL_RAISED(declared=samples.white_level, used=white)
        samples = replace(samples, white_level=white).noted(raised)
    return samples.to_frame(overrides, threads)
