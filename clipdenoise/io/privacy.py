"""`--strip`: a picture's description without its place, its owner and its serial numbers.

TIFF and Exif fields are kept by a list, since makers and programs invent their own. The headers of
scientific files are the user's measurements, so there the known private entries are dropped.
"""

import re
from dataclasses import replace
from xml.etree import ElementTree

from clipdenoise.frame import Frame
from clipdenoise.frame.metadata import Metadata, Tag, Tags
from clipdenoise.frame.stack import Container, Stack
from clipdenoise.io.contents import FIELD, PNG_TEXT
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.shooting import with_exiftool
from clipdenoise.io.fields.tags import T, pick, text
from clipdenoise.io.fits import cards
from clipdenoise.io.fits.privacy import public_cards
from clipdenoise.io.pictures import COLOUR_MAP
from clipdenoise.io.tiff import imagej

CAMERA_SERIAL_NUMBER = 50735
#: The camera's name, the date, the rating, and all that a converter needs.
KEPT = {T.Make, T.Model, T.Orientation, 306, *tag.RATING} | tag.PRESENTATION | tag.COLOUR | tag.GEOMETRY
KEPT |= {COLOUR_MAP} | tag.CAMERA - {CAMERA_SERIAL_NUMBER, T.DNGPrivateData}
#: Exposure, sensitivity, dates, the state of the camera, and the lens's range and name.
KEPT_EXIF = {*tag.EXPOSURE, *range(34864, 34870), T.ExifVersion, 36868, *range(36880, 36883)}
KEPT_EXIF |= {*range(37520, 37523), 40961, *range(41486, 41489), 41495, *range(41985, 41995), 41996, 42034}
XMP_RATING = re.compile(r"""\b(?:xmp|xap):Rating(?:\s*=\s*["']|>)(-?\d)""")
RATED = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Rating="{}"/>'
    "</rdf:RDF></x:xmpmeta>"
)
PRIVATE_ELEMENT = re.compile(r"Experimenter.*|Rights|Description|.*Annotation.*|Leader")
PRIVATE_ATTRIBUTES = ("SerialNumber", "LotNumber")
#: The source's fields that a result keeps in its description, since it has its own of these names.
MOVED_FIELDS = ("ImageDescription", "Software")


def stripped_stack(stack: Stack) -> Stack:
    container = _stripped_container(stack.container)

    def load(number: int) -> Frame:
        page = with_exiftool(stack.load(number))  # For the lens's name, and so that nothing is added later.
        own = page.metadata.container
        own = container if own is stack.container else _stripped_container(own)
        return replace(page, metadata=replace(stripped(page.metadata), container=own))

    return Stack(container, load)


def stripped(metadata: Metadata) -> Metadata:
    tags = pick(metadata.tags, KEPT) | _rating(metadata.tags)
    exif = pick(metadata.exif, KEPT_EXIF)
    dropped = tuple(part for part in metadata.dropped if not part.startswith((FIELD, PNG_TEXT)))
    return replace(metadata, tags=tags, exif=exif, gps={}, original="", dropped=dropped)


def _rating(tags: Tags) -> Tags:
    found = XMP_RATING.search(text(tags, T.XMP))
    return {T.XMP: Tag(tag.BYTE, RATED.format(found[1]).encode())} if found else {}


def _stripped_container(container: Container) -> Container:
    description = container.description
    if isinstance(description, cards.Description):
        description = replace(description, cards=public_cards(description.cards))
    elif isinstance(description, imagej.Description):
        extras = {key: value for key, value in description.extras.items() if key in ("LUTs", "Ranges")}
        if labels := imagej.labels(description):
            extras["Labels"] = list(map(_first_line, labels))
        description = replace(description, extras=extras)
    elif container.flavour == "ome":
        description = _stripped_ome(description)
    elif container.flavour == "shaped":
        description = [{key: each[key] for key in each if key not in MOVED_FIELDS} for each in description]
    series = (
        replace(each, channel_names=(*map(_first_line, each.channel_names),)) for each in container.series
    )
    return replace(container, series=tuple(series), description=description, page_fields=None)


def _first_line(label: str) -> str:
    """ImageJ keeps a page's whole original header under its label."""
    return label.partition("\n")[0]


def _stripped_ome(xml: str) -> str:
    root = ElementTree.fromstring(xml)
    for element in root.iter():
        element[:] = [each for each in element if not PRIVATE_ELEMENT.fullmatch(each.tag.rpartition("}")[2])]
        for name in PRIVATE_ATTRIBUTES:
            element.attrib.pop(name, None)
        if element.tag.endswith("Image") and "Name" in element.attrib:  # Often the path of the acquisition
            element.set("Name", re.split(r"[/\\]", element.attrib["Name"])[-1])
    return ElementTree.tostring(root, "unicode")
