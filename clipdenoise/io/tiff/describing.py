"""The fields by which a result has its source's axes, scale and flavour."""

import json

from clipdenoise.frame import Frame
from clipdenoise.frame.metadata import Tags
from clipdenoise.frame.stack import Container
from clipdenoise.io.fields.tags import T, text, text_tag
from clipdenoise.io.tiff import imagej, ome_writing


def flavour_of(container: Container, name: str) -> str:
    """Of the result of this name."""
    return "ome" if name.lower().endswith(ome_writing.SUFFIXES) else container.flavour


def is_composite(container: Container, name: str) -> bool:
    """ImageJ opens no RGB of floats, so each colour of its files becomes a channel, on a page of its own."""
    return flavour_of(container, name) == "imagej" and container.series[0].shape[2:] == (3,)


def descriptions(
    container: Container, frame: Frame, *, name: str, units: str | None, is_mask: bool = False
) -> dict[int, Tags]:
    """By the number of the page that gets them."""
    if flavour_of(container, name) == "ome":
        xml = ome_writing.describe(container, frame.metadata, "uint8" if is_mask else "float")
        return {0: {T.ImageDescription: text_tag(xml)}}
    if container.flavour == "imagej":
        description, plane = container.description, frame.layout.names[0]
        if is_composite(container, name):
            description = description.as_composite(container.series[0], frame.black(plane), frame.white_level)
        if is_mask:
            lines = {
                key: line for key, line in description.lines.items() if key not in ("min", "max", "vunit")
            }
            description = imagej.Description(lines, {})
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
        own = container.page_fields(first) if first and container.page_fields else {}
        if displaced := text(own if first else frame.metadata.tags, T.ImageDescription):
            notes = notes | {"ImageDescription": displaced}
        entries = {"shape": [*series.sizes, *shape], **notes, "axes": series.axes + axes}
        found[first] = {T.ImageDescription: text_tag(json.dumps(entries))}
        first += series.count
    return found
