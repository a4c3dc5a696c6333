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
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.shooting import with_exiftool
from clipdenoise.io.fields.tags import T, pick, text
from clipdenoise.io.fits import cards
from clipdenoise.io.tiff import imagej

CAMERA_SERIAL_NUMBER = 50735
#: The camera's name, the date, the rating, and all that a converter needs.
KEPT = {T.Make, T.Model, T.Orientation, 306, 18246, 18249} | tag.PRESENTATION | tag.COLOUR | tag.GEOMETRY
KEPT |= tag.CAMERA - {CAMERA_SERIAL_NUMBER, T.DNGPrivateData}
#: Exposure, sensitivity, dates, the state of the camera, and the lens's range and name.
KEPT_EXIF = {*tag.EXPOSURE, *range(34864, 34870), T.ExifVersion, 36868, *range(36880, 36883)}
KEPT_EXIF |= {*range(37520, 37523), 40961, *range(41486, 41489), 41495, *range(41985, 41995), 41996, 42034}
XMP_RATING = re.compile(r"""\b(?:xmp|xap):Rating(?:\s*=\s*["']|>)(-?\d)""")
RATED = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Rating="{}"/>'
    "</rdf:RDF></x:xmpmeta>"
)
#: Searched for in a card's keyword. With the pointing, the local sky gives the site away too.
PRIVATE_CARD = re.compile(
    r"^(COMMENT|HISTORY|ORIGIN|PI[-_]?\w*|NOTES?|)$|SITE|GEO|GPS|LOCAT|(?<![A-Z])(OBS|TEL)?(LAT|LONG?)(ITUDE)?\b"
    r"|ELEV|ALTITUDE|(ALT|AZ)\b|AZIM|OBSERVER|OBSERVAT|AUTHOR|OWNER|ARTIST|COPYRI|OPERATOR|USER|MAIL|PATH"
    r"|SERIAL|SERNO|SERNUM|[-_ ]SN\b|(CAM|CCD|DET)[-_]?(ERA)?(SN|SER|ID)"
)
PRIVATE_ELEMENT = re.compile(r"Experimenter.*|Rights|Description|.*Annotation.*|Leader")
PRIVATE_ATTRIBUTES = ("SerialNumber", "LotNumber")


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
    return replace(metadata, tags=tags, exif=pick(metadata.exif, KEPT_EXIF), gps={}, original="")


def _rating(tags: Tags) -> Tags:
    found = XMP_RATING.search(text(tags, T.XMP))
    return {T.XMP: Tag(tag.BYTE, RATED.format(found[1]).encode())} if found else {}


def _stripped_container(container: Container) -> Container:
    description = container.description
    if isinstance(description, cards.Description):
        kept = (card for card in description.cards if not PRIVATE_CARD.search(_keyword(card)))
        description = replace(description, cards=tuple(kept))
    elif isinstance(description, imagej.Description):
        extras = {key: value for key, value in description.extras.items() if key in ("LUTs", "Ranges")}
        if labels := description.extras.get("Labels"):
            extras["Labels"] = list(map(_first_line, [labels] if isinstance(labels, str) else labels))
        description = replace(description, extras=extras)
    elif container.flavour == "ome":
        description = _stripped_ome(description)
    series = (
        replace(each, channel_names=(*map(_first_line, each.channel_names),)) for each in container.series
    )
    return replace(container, series=tuple(series), description=description)


def _keyword(card: str) -> str:
    return (card.partition("=")[0] if card.startswith("HIERARCH") else card[:8]).strip().upper()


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
