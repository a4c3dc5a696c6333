"""`--strip`: a picture's description without its place, its owner and its serial numbers.

Fields are kept by a list and never dropped by one, since makers and programs invent their own.
"""

import re
from dataclasses import replace

from clipdenoise.frame.metadata import Metadata, Tag, Tags
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.shooting import with_exiftool
from clipdenoise.io.fields.tags import T, pick, text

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


def stripped(metadata: Metadata) -> Metadata:
    """exiftool is asked first, for the lens's name, so that nothing is added afterwards."""
    metadata = with_exiftool(metadata)
    tags = pick(metadata.tags, KEPT) | _rating(metadata.tags)
    return replace(metadata, tags=tags, exif=pick(metadata.exif, KEPT_EXIF), gps={}, original="")


def _rating(tags: Tags) -> Tags:
    found = XMP_RATING.search(text(tags, T.XMP))
    return {T.XMP: Tag(tag.BYTE, RATED.format(found[1]).encode())} if found else {}
