"""The fields by which a result has its source's axes, scale and flavour."""

import json
from dataclasses import replace

from clipdenoise.frame import Frame
from clipdenoise.frame.metadata import Tags
from clipdenoise.frame.stack import Container
from clipdenoise.io.fields.tags import T, text_tag
from clipdenoise.io.tiff import imagej, ome


def descriptions(
    container: Container, frame: Frame, *, name: str, units: str | None, is_mask: bool = False
) -> dict[int, Tags]:
    """By the number of the page that gets them."""
    if container.flavour == "ome" or name.lower().endswith(ome.SUFFIXES):
        xml = ome.describe(container, frame.metadata, "uint8" if is_mask else "float")
        return {0: {T.ImageDescription: text_tag(xml)}}
    if container.flavour == "imagej":
        description, plane = container.description, frame.layout.names[0]
        if is_mask:
            lines = {key: value for key, value in description.lines.items() if key not in ("min", "max")}
            description = replace(description, lines=lines, extras={}, colour_map={})
        black, span = (0, 1) if units == "dn" else (frame.black(plane), frame.span(plane))
        return {0: imagej.fields(description.rescaled(black, span))}
    if container.flavour == "plain" or (container.flavour == "fits" and container.count == 1):
        return {}
    found: dict[int, Tags] = {}
    first = 0
    for number, series in enumerate(container.series):
        axes, shape = "YXS"[: len(series.shape)], series.shape
        if series.planar:
            axes, shape = "SYX", (shape[2], *shape[:2])
        notes = container.description[number] if container.flavour == "shaped" else {}
        text = json.dumps({"shape": [*series.sizes, *shape], **notes, "axes": series.axes + axes})
        found[first] = {T.ImageDescription: text_tag(text)}
        first += series.count
    return found
