"""ImageJ's description of a hyperstack, which is carried but for what depends on the samples' units."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipdenoise.frame.metadata import Tag, Tags
from clipdenoise.frame.stack import Container, Series
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.tags import T
from clipdenoise.io.interface import Source

COLOUR_MAP = 320
AXES = {"T": "frames", "Z": "slices", "C": "channels"}
#: A function from stored integers to values, which ImageJ does not apply to floats.
CALIBRATION = re.compile(r"cf|c\d|vunit|zeroclip")


@dataclass(frozen=True)
class Description:
    #: The lines of `key=value`, with a character for each byte.
    lines: dict[str, str]
    #: Labels, display tables and ranges, regions and notes, as tifffile names them.
    extras: dict[str, Any]
    colour_map: Tags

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
        extras = dict(self.extras)
        if "Ranges" in extras:
            # As a tuple: of a list, older versions of tifffile make nothing.
            extras["Ranges"] = tuple(((np.ravel(extras["Ranges"]) - black) / span).tolist())
        return Description(lines, extras, self.colour_map)


def page_count(tiff: Any) -> int:
    return _count(_lines(tiff.pages.first.imagej_description), "images")


def read(tiff: Any, source: Source, count: int) -> Container:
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
    extras = first.tags.valueof(50839)
    extras = extras if isinstance(extras, dict) else {}
    series = Series(series.axes, series.sizes, _channel_names(series, extras.get("Labels")))
    return Container((series,), "imagej", Description(lines, extras, tag.pick(main, {COLOUR_MAP})))


def fields(description: Description) -> Tags:
    import tifffile  # A run that reads no TIFF does without it.

    lines = {key: value for key, value in description.lines.items() if not CALIBRATION.fullmatch(key)}
    extras = description.extras
    text = "".join(f"{key}={value}\n" for key, value in lines.items())
    tags = {T.ImageDescription.value: Tag(tag.ASCII, text.encode("latin-1", "replace") + b"\0")}
    with suppress(TypeError, ValueError, AttributeError, struct.error):  # Damaged extras are only for show.
        tags |= {
            code: Tag(kind, data) for code, kind, _, data, _ in tifffile.imagej_metadata_tag(extras, "<")
        }
    return tags | description.colour_map


def _lines(text: str) -> dict[str, str]:
    pairs = (line.partition("=") for line in text.split("\n"))
    return {key.strip(): value.strip(" \r") for key, sign, value in pairs if sign}


def _count(lines: dict[str, str], key: str) -> int:
    return max(int(lines[key]), 1) if re.fullmatch("[0-9]{1,18}", lines.get(key, "")) else 1


def _channel_names(series: Series, labels: Any) -> tuple[str, ...]:
    """ImageJ labels pages. Where all pages of a channel have one label, that is its name."""
    labels = [labels] if isinstance(labels, str) else labels or []
    if len(labels) == series.size("C"):
        return tuple(labels)
    found: list[set[str]] = [set() for _ in range(series.size("C"))]
    for page, label in enumerate(labels[: series.count]):
        found[series.place(page, "C")].add(label)
    return tuple(names.pop() if len(names) == 1 else "" for names in found)
