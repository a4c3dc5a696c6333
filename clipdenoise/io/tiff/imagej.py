"""ImageJ's description of a hyperstack, which is carried but for what depends on the samples' units."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clipdenoise.frame.metadata import Tag, Tags
from clipdenoise.frame.stack import Container, Series
from clipdenoise.io.contents import printed
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.tags import T
from clipdenoise.io.interface import Source

#: The lengths of the extras, and the extras.
EXTRAS = (50838, 50839)
AXES = {"T": "frames", "Z": "slices", "C": "channels"}
#: The lines that only arrange the pages.
STRUCTURE = {"ImageJ", "SCIFIO", "images", *AXES.values(), "hyperstack", "mode", "loop", "order"}
#: A function from stored integers to values, which ImageJ does not apply to floats, and its code for none.
CALIBRATION, NO_FUNCTION = re.compile(r"cf|c\d|zeroclip"), "20"
NORMALIZED = " (normalized)"


@dataclass(frozen=True)
class Description:
    #: The lines of `key=value`, with a character for each byte.
    lines: dict[str, str]
    #: Labels, display tables and ranges, regions and notes, as tifffile names them.
    extras: dict[str, Any]

    def entries(self) -> list[str]:
        return [*(key for key in self.lines if key not in STRUCTURE), *self.extras]

    def number(self, key: str) -> float | None:
        with suppress(KeyError, ValueError):
            return float(self.lines[key]) if np.isfinite(float(self.lines[key])) else None
        return None

    def text(self, key: str, default: str = "") -> str:
        stored = self.lines.get(key, default)
        with suppress(UnicodeError):
            stored = stored.encode("latin-1").decode()
        return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), stored)

    def rescaled(self, black: float, span: float) -> "Description":
        """With the display ranges for samples that are (old - black) / span."""
        levels = {key: level for key in ("min", "max") if (level := self.number(key)) is not None}
        lines = self.lines | {key: f"{(level - black) / span:.9g}" for key, level in levels.items()}
        if "vunit" in lines and (black, span) != (0, 1):
            unit = lines["vunit"]
            lines["vunit"] = unit.removesuffix(NORMALIZED) if unit.endswith(NORMALIZED) else unit + NORMALIZED
        extras = dict(self.extras)
        if "Ranges" in extras:
            # As a tuple: of a list, older versions of tifffile make nothing.
            extras["Ranges"] = tuple(((np.ravel(extras["Ranges"]) - black) / span).tolist())
        return Description(lines, extras)

    def as_composite(self, series: Series, black: float, white: float) -> "Description":
        """For RGB pages that are stored as three channels each, and shown over one range."""
        if self.lines.get("images") == str(3 * series.count):
            return self
        channels, high = series.size("C"), self.number("max")
        shown = (self.number("min") or black, white if high is None else high)
        tables = list(np.eye(3, dtype=np.uint8)[:, :, None] * np.arange(256, dtype=np.uint8))
        extras = self.extras | {"Ranges": shown * 3 * channels, "LUTs": tables * channels}
        if "Labels" in extras:
            extras["Labels"] = [label for label in labels(self) for _ in range(3)]
        slices = series.count // (channels * series.size("T"))
        lines = self.lines | {"images": str(3 * series.count), "channels": str(3 * channels)}
        lines |= {
            "slices": str(slices),
            "hyperstack": "true",
            "mode": "color" if channels > 1 else "composite",
        }
        if "order" in lines:
            lines["order"] = "c" + lines["order"].lower().replace("c", "")
        return Description(lines, extras)


def page_count(tiff: Any) -> int:
    return _count(_lines(tiff.pages.first.imagej_description), "images")


def read(tiff: Any, source: Source, count: int) -> tuple[Container, list[str]]:
    """And the names of what a result cannot carry."""
    assert source.header
    first, main = tiff.pages.first, source.header.main
    stored = main[T.ImageDescription].data.partition(b"\0")[0].decode("latin-1")
    lines = _lines(stored if stored.startswith("ImageJ=") else first.imagej_description)
    order = lines.get("order", "").upper()
    axes = order[::-1] if sorted(order) == sorted(AXES) else "".join(AXES)
    sizes = {axis: size for axis in axes if (size := _count(lines, AXES[axis])) > 1}
    series = Series("".join(sizes), tuple(sizes.values()))
    if series.count != count:
        series = Series("Q", (count,)) if count > 1 else Series()
        lines = {key: lines[key] for key in lines if key not in (*AXES.values(), "hyperstack", "mode")}
    lines["images"] = str(count)
    dropped = []
    if lines.get("cf", NO_FUNCTION) != NO_FUNCTION and first.dtype.kind != "f":
        dropped.append("the ImageJ calibration function and its unit")
        lines.pop("vunit", None)
    lines = {key: value for key, value in lines.items() if not CALIBRATION.fullmatch(key)}
    found = first.tags.valueof(EXTRAS[1], {})
    found = found if isinstance(found, dict) else {"metadata": None}
    description = Description(lines, {key: found[key] for key in found if _extra_fields({key: found[key]})})
    dropped += [f"the ImageJ entry {printed(key)}" for key in found if key not in description.extras]
    series = replace(series, channel_names=_channel_names(series, labels(description)))
    return Container((series,), "imagej", description), dropped


def labels(description: Description) -> list[str]:
    found = description.extras.get("Labels", [])
    return [found] if isinstance(found, str) else list(found)


def fields(description: Description) -> Tags:
    text = "".join(f"{key}={value}\n" for key, value in description.lines.items())
    tags = {T.ImageDescription.value: Tag(tag.ASCII, text.encode("latin-1", "replace") + b"\0")}
    return tags | _extra_fields(description.extras)


def _extra_fields(extras: dict[str, Any]) -> Tags:
    """None for extras that are unknown or damaged."""
    import tifffile  # A run that reads no TIFF does without it.

    with suppress(TypeError, ValueError, AttributeError, struct.error):
        return {code: Tag(kind, data) for code, kind, _, data, _ in tifffile.imagej_metadata_tag(extras, "<")}
    return {}


def _lines(text: str) -> dict[str, str]:
    pairs = (line.partition("=") for line in text.split("\n"))
    return {key.strip(): value.strip(" \r") for key, sign, value in pairs if sign}


def _count(lines: dict[str, str], key: str) -> int:
    return max(int(lines[key]), 1) if re.fullmatch("[0-9]{1,18}", lines.get(key, "")) else 1


def _channel_names(series: Series, labels: list[str]) -> tuple[str, ...]:
    """ImageJ labels pages. Where all pages of a channel have one label, that is its name."""
    if len(labels) == series.size("C"):
        return tuple(labels)
    found: list[set[str]] = [set() for _ in range(series.size("C"))]
    for page, label in enumerate(labels[: series.count]):
        found[series.place(page, "C")].add(label)
    return tuple(names.pop() if len(names) == 1 else "" for names in found)
