"""The OME-XML that is true of a result."""

import itertools
import math
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from clipdenoise.frame.metadata import Metadata
from clipdenoise.frame.stack import Container, Series
from clipdenoise.io.fields.tags import T, first_number, integer
from clipdenoise.io.record import SOFTWARE
from clipdenoise.io.tiff.imagej import Description, labels
from clipdenoise.io.tiff.ome import make_namespace_default

SUFFIXES = (".ome.tif", ".ome.tiff")
NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
#: By ImageJ's names.
LENGTHS = {name: name for name in ("pm", "nm", "mm", "cm", "m", "km", "Å")} | {"inch": "in", "meter": "m"}
LENGTHS |= dict.fromkeys(("um", "µm", "μm", "micron", "microns", "micrometer"), "µm")
TIMES = {name: name for name in ("ns", "ms", "s", "min", "h")} | {"sec": "s", "msec": "ms", "hr": "h"}
TIMES |= {"us": "µs", "µs": "µs", "hour": "h", "second": "s", "seconds": "s"}
CENTIMETRES = 3


def describe(container: Container, metadata: Metadata, sample_type: str) -> str:
    """For pages that are stored in the container's order, as this type."""
    if container.flavour == "ome":
        root = ElementTree.fromstring(container.description)
        make_namespace_default(root)
    else:
        root = _built(container, metadata)
    root.set("Creator", SOFTWARE)
    for pixels in root.iter("Pixels"):
        pixels.attrib.pop("SignificantBits", None)
        pixels.attrib.update(Type=sample_type, BigEndian="false")
        if container.count == 1 and "Interleaved" in pixels.attrib:
            pixels.set("Interleaved", str(len(container.series[0].shape) == 3).lower())
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")


def _built(container: Container, metadata: Metadata) -> Element:
    root, first, scale = Element("OME", xmlns=NAMESPACE), 0, _scale(container, metadata)
    for series in container.series:
        sizes = _as_ome_axes(series)
        count, colours = math.prod(sizes.values()), math.prod(series.shape[2:])
        order = "XY" + "".join(dict.fromkeys([*reversed(sizes), *"CZT"]))
        for _ in range(series.count // count):
            number = len(root)
            image = SubElement(root, "Image", ID=f"Image:{number}")
            pixels = SubElement(image, "Pixels", scale, ID=f"Pixels:{number}", DimensionOrder=order)
            shape = {"X": series.shape[1], "Y": series.shape[0], "Z": 1, "T": 1, **sizes}
            shape["C"] = sizes.get("C", 1) * colours
            pixels.attrib.update({f"Size{axis}": str(size) for axis, size in shape.items()})
            pixels.set("Interleaved", str(colours > 1 and not series.planar).lower())
            names = itertools.chain(series.channel_names, itertools.repeat(""))
            for index, name in zip(range(sizes.get("C", 1)), names, strict=False):
                channel = SubElement(pixels, "Channel", ID=f"Channel:{number}:{index}")
                channel.set("SamplesPerPixel", str(colours))
                if name:  # XML cannot hold control characters.
                    channel.set("Name", re.sub("[\0-\x1f\ufffe\uffff]", " ", name))
            SubElement(pixels, "TiffData", IFD=str(first), PlaneCount=str(count))
            first += count
    return root


def _as_ome_axes(series: Series) -> dict[str, int]:
    """The fastest axes. An unknown one counts as time or depth, and those left over become images."""
    free = [axis for axis in "ZT" if axis not in series.axes]
    sizes: dict[str, int] = {}
    for axis, size in reversed(list(zip(series.axes, series.sizes, strict=True))):
        if axis not in "TZC" or axis in sizes:
            if not free or axis in "PR":
                break
            axis = free.pop()
        sizes = {axis: size, **sizes}
    return sizes


def carried_entries(container: Container, metadata: Metadata) -> set[str]:
    """Those of an ImageJ description that its OME-XML has too."""
    if not isinstance(container.description, Description):
        return set()
    entries = {"PhysicalSizeX": ["unit"], "PhysicalSizeY": ["yunit"], "PhysicalSizeZ": ["spacing", "zunit"]}
    entries["TimeIncrement"] = ["finterval", "tunit"]
    carried = {entry for key in _scale(container, metadata) for entry in entries.get(key, ())}
    are_names = set(labels(container.description)) <= set(container.series[0].channel_names)
    return carried | {"Labels"} if are_names else carried


def _scale(container: Container, metadata: Metadata) -> dict[str, str]:
    """The size of a pixel, the spacing and the interval, where the source gives them a unit."""
    across, down = (
        1 / (first_number(metadata.tags, code) or math.inf) for code in (T.XResolution, T.YResolution)
    )
    found: dict[str, tuple[float | None, str | None]] = {}
    if integer(metadata.tags, T.ResolutionUnit) == CENTIMETRES:
        found = {"PhysicalSizeX": (1e4 * across, "µm"), "PhysicalSizeY": (1e4 * down, "µm")}
    if isinstance(imagej := container.description, Description):
        if unit := imagej.text("unit"):
            found = {
                "PhysicalSizeX": (across, LENGTHS.get(unit)),
                "PhysicalSizeY": (down, LENGTHS.get(imagej.text("yunit", unit))),
                "PhysicalSizeZ": (imagej.number("spacing"), LENGTHS.get(imagej.text("zunit", unit))),
            }
        found["TimeIncrement"] = imagej.number("finterval"), TIMES.get(imagej.text("tunit", "sec"))
    scale: dict[str, str] = {}
    for key, (value, name) in found.items():
        if value and name:
            scale |= {key: f"{abs(value):.10g}", f"{key}Unit": name}
    return scale
