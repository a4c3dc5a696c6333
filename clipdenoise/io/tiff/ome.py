"""OME-XML: which page is which plane, and the description that is true of a result."""

import itertools
import math
import re
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame.metadata import Metadata
from clipdenoise.frame.stack import Container, Series, check_count
from clipdenoise.io.damage import cut_short_at
from clipdenoise.io.fields.tags import T, integer, numbers
from clipdenoise.io.record import SOFTWARE
from clipdenoise.io.tiff.imagej import Description

SUFFIXES = (".ome.tif", ".ome.tiff")
NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
#: By ImageJ's names.
LENGTHS = {name: name for name in ("pm", "nm", "mm", "cm", "m", "km", "Å")} | {"inch": "in", "meter": "m"}
LENGTHS |= dict.fromkeys(("um", "µm", "μm", "micron", "microns", "micrometer"), "µm")
TIMES = {name: name for name in ("ns", "ms", "s", "min", "h")} | {"sec": "s", "msec": "ms", "hr": "h"}
TIMES |= {"us": "µs", "µs": "µs", "hour": "h", "second": "s", "seconds": "s"}
CENTIMETRES = 3

#: A plane's place along each axis, the slowest first.
Place = tuple[int, ...]


def read(xml: str, file_name: str, kinds: dict[int, Series]) -> tuple[Container, list[int]] | None:
    """The planes that this file holds, in their order, and the index of each one's directory.

    A data set can span several files. The description is cut down to the part that is here.
    """
    try:
        root = ElementTree.fromstring(xml) if "<!DOCTYPE" not in xml else Element("refused")
    except ElementTree.ParseError:
        return None
    _make_namespace_default(root)
    # A file that was renamed, with no UUID of its own, still is the only one that it names.
    names = {each.get("FileName") for each in root.iter("UUID")}
    own = {root.get("UUID"), file_name, *(names if len(names) == 1 else ())} - {None}
    series: list[Series] = []
    indices: list[int] = []
    for image in root.findall("Image"):
        pixels = image.find("Pixels")
        if pixels is None or not (held := _held(pixels, own, len(kinds), max(kinds) + 1)):
            root.remove(image)
            continue
        found = [held[place] for place in sorted(held)]
        if lacking := [number for number, index in enumerate(found) if index not in kinds]:
            raise cut_short_at(len(indices) + lacking[0])
        if len({kinds[index] for index in found}) > 1:
            raise ClipdenoiseError("the planes of one OME image differ in size or type: export it again")
        series.append(_narrow(pixels, held, len(indices), kinds[found[0]]))
        indices += found
        check_count(len(indices))
    if not series:
        return None
    if left_out := kinds.keys() - set(indices):
        raise ClipdenoiseError(f"its OME description leaves out page {min(left_out) + 1}: export it again")
    root.attrib.pop("UUID", None)
    return Container(tuple(series), "ome", ElementTree.tostring(root, "unicode")), indices


def describe(container: Container, metadata: Metadata, sample_type: str) -> str:
    """For pages that are stored in the container's order, as this type."""
    if container.flavour == "ome":
        root = ElementTree.fromstring(container.description)
        _make_namespace_default(root)
    else:
        root = _built(container, metadata)
    root.set("Creator", SOFTWARE)
    for pixels in root.iter("Pixels"):
        pixels.attrib.pop("SignificantBits", None)
        pixels.attrib.update(Type=sample_type, BigEndian="false")
        if container.count == 1 and "Interleaved" in pixels.attrib:
            pixels.set("Interleaved", str(len(container.series[0].shape) == 3).lower())
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")


def _make_namespace_default(root: Element) -> None:
    """Or else ElementTree would write prefixes, which many readers do not expect."""
    if root.tag.startswith("{"):
        prefix = root.tag[: root.tag.index("}") + 1]
        for element in root.iter():
            element.tag = element.tag.removeprefix(prefix)
        root.set("xmlns", prefix[1:-1])


def _axes(pixels: Element) -> str:
    axes = pixels.get("DimensionOrder", "")[:1:-1]
    return axes if sorted(axes) == sorted("TZC") else "TZC"


def _samples(pixels: Element) -> int:
    """SizeC counts the colours of an RGB page one by one."""
    return max([1, *(int(each.get("SamplesPerPixel", 1)) for each in pixels.findall("Channel"))])


def _held(pixels: Element, own: set[str | None], pictures: int, directories: int) -> dict[Place, int]:
    axes = _axes(pixels)
    sizes = [max(int(pixels.get(f"Size{a}", 1)) // (_samples(pixels) if a == "C" else 1), 1) for a in axes]
    steps = [math.prod(sizes[axis + 1 :]) for axis in range(3)]
    held: dict[Place, int] = {}
    for data in pixels.findall("TiffData"):
        file = data.find("UUID")
        if file is not None and not own & {file.text, file.get("FileName")}:
            continue
        first = sum(int(data.get(f"First{axis}", 0)) * step for axis, step in zip(axes, steps, strict=True))
        count = int(data.get("PlaneCount", data.get("NumPlanes", 1 if "IFD" in data.attrib else directories)))
        count = min(count or pictures, math.prod(sizes) - first)
        check_count(len(held) + count)
        for plane in range(count):
            place = tuple((first + plane) // step % size for step, size in zip(steps, sizes, strict=True))
            held[place] = int(data.get("IFD", 0)) + plane
    return held


def _narrow(pixels: Element, held: dict[Place, int], first: int, kind: Series) -> Series:
    """Make `pixels` tell of these planes alone, stored in order from the directory `first` on."""
    axes, samples = _axes(pixels), _samples(pixels)
    kept = {
        axis: {old: new for new, old in enumerate(sorted(set(places)))}
        for axis, places in zip(axes, zip(*held, strict=True), strict=True)
    }
    if (whole := math.prod(map(len, kept.values()))) != len(held):
        raise ClipdenoiseError(
            f"it holds only {len(held)} of an OME image's {whole} planes: export the complete time points"
        )
    channels = [each for number, each in enumerate(pixels.findall("Channel")) if number in kept["C"]]
    planes = [
        plane
        for plane in pixels.findall("Plane")
        if all(int(plane.get(f"The{axis}", 0)) in kept[axis] for axis in axes)
    ]
    colours = 3 if len(kind.shape) == 3 else 1  # Alpha is dropped.
    for axis in axes:
        pixels.set(f"Size{axis}", str(len(kept[axis]) * (colours if axis == "C" else 1)))
        for plane in planes:
            plane.set(f"The{axis}", str(kept[axis][int(plane.get(f"The{axis}", 0))]))
    if samples != colours:
        for channel in channels:
            channel.set("SamplesPerPixel", str(colours))
    others = [each for each in pixels if each.tag not in ("Channel", "TiffData", "Plane")]
    pixels[:] = [*channels, Element("TiffData", IFD=str(first), PlaneCount=str(len(held))), *planes, *others]
    sizes = {axis: len(kept[axis]) for axis in axes if len(kept[axis]) > 1}
    names = tuple(channel.get("Name", "") for channel in channels)
    return replace(kind, axes="".join(sizes), sizes=tuple(sizes.values()), channel_names=names)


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


def _scale(container: Container, metadata: Metadata) -> dict[str, str]:
    """The size of a pixel, the spacing and the interval, where the source gives them a unit."""
    across, down = (
        1 / (sum(numbers(metadata.tags, code)[:1]) or math.inf) for code in (T.XResolution, T.YResolution)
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
