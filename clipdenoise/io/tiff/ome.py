"""OME-XML: which page is which plane."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame.stack import Container, Series, check_count
from clipdenoise.io.contents import printed
from clipdenoise.io.tiff.images import opened_tiff

MISFIT = "does not fit its pages"
#: Bounds the memory that a companion file can take.
MAX_BYTES = 1 << 28

#: A plane's place along each axis, the slowest first.
Place = tuple[int, ...]


class UnusableError(Exception):
    """The description cannot be used, for a reason that follows the words "its OME description"."""


def read(xml: str, path: Path, kinds: dict[int, Series]) -> tuple[Container, list[int], bool]:
    """The planes that this file holds, each one's directory, and whether their recording stopped early.

    A data set can span several files. The description is cut down to the whole time points that are here.
    """
    root = _parsed(xml)
    own = {root.get("UUID"), path.name}
    if (pointer := root.find("BinaryOnly")) is not None:
        root = _companion(pointer, path.parent)
    # A file that was renamed, with no UUID of its own, still is the only one that it names.
    names = {each.get("FileName") for each in root.iter("UUID")}
    own = {*own, *(names if len(names) == 1 else ())} - {None}
    series: list[Series] = []
    indices: list[int] = []
    described: set[int] = set()
    for image in root.findall("Image"):
        pixels = image.find("Pixels")
        planned = {} if pixels is None else _held(pixels, own, len(kinds), max(kinds) + 1)
        described.update(planned.values())
        held = {place: index for place, index in planned.items() if index in kinds}
        if pixels is None or not held:
            root.remove(image)
            continue
        held = _complete(held)
        found = [held[place] for place in sorted(held)]
        if len({kinds[index] for index in found}) > 1:
            raise ClipdenoiseError("the planes of one OME image differ in size or type: export it again")
        series.append(_narrow(pixels, held, len(indices), kinds[found[0]]))
        indices += found
        check_count(len(indices))
    # A page that was taken from a stack often keeps the stack's description.
    if not series or len(kinds) == 1 < len(described):
        raise UnusableError(MISFIT)
    if left_out := kinds.keys() - described:
        raise ClipdenoiseError(f"its OME description leaves out page {min(left_out) + 1}: export it again")
    root.attrib.pop("UUID", None)
    container = Container(tuple(series), "ome", ElementTree.tostring(root, "unicode"))
    return container, indices, len(described) > len(set(indices))


def _parsed(xml: str | bytes) -> Element:
    with suppress(ElementTree.ParseError, ValueError, LookupError):
        if "<!DOCTYPE" not in (xml if isinstance(xml, str) else xml.replace(b"\0", b"").decode("latin-1")):
            root = ElementTree.fromstring(xml)
            make_namespace_default(root)
            return root
    raise UnusableError(MISFIT)


def companion_xml(path: Path) -> str:
    """The description that this TIFF leaves to another file, if it does and that file can be used."""
    with suppress(OSError, ClipdenoiseError, UnusableError), path.open("rb") as file:
        with opened_tiff(file) as tiff:
            pointer = _parsed(tiff.pages.first.description).find("BinaryOnly")
        if pointer is not None:
            return ElementTree.tostring(_companion(pointer, path.parent), "unicode")
    return ""


def _companion(pointer: Element, folder: Path) -> Element:
    """A set's description, from a file of XML or another of its TIFFs. Only the same folder is searched."""
    path = folder / re.split(r"[/\\]", pointer.get("MetadataFile", ""))[-1]
    with suppress(OSError, ClipdenoiseError, UnusableError):
        if path.is_file():
            with path.open("rb") as file:
                if file.read(2) in (b"II", b"MM"):
                    with opened_tiff(file) as tiff:
                        root = _parsed(tiff.pages.first.description)
                else:
                    file.seek(0)
                    root = _parsed(file.read(MAX_BYTES))
            if root.tag == "OME" and len({root.get("UUID"), pointer.get("UUID")} - {None}) <= 1:
                return root
    raise UnusableError(f"is in {printed(path.name)}, which is missing, damaged or of another data set")


def _complete(held: dict[Place, int]) -> dict[Place, int]:
    """Without the time point, slice or channel that was stored last, if the recording stopped within it."""
    choices = [held]
    for axis in range(3):
        last = max(place[axis] for place in held)
        end = min(index for place, index in held.items() if place[axis] == last)
        if all((index >= end) == (place[axis] == last) for place, index in held.items()):
            choices.append({place: index for place, index in held.items() if index < end})
    for choice in filter(None, choices):
        if len(choice) == math.prod(len(set(places)) for places in zip(*choice, strict=True)):
            return choice
    raise ClipdenoiseError("planes are missing within an OME image: export the complete time points")


def make_namespace_default(root: Element) -> None:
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
