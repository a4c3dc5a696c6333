"""What finished pictures share, whatever their format."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, RGB
from clipdenoise.frame.metadata import Metadata, Tag
from clipdenoise.io.contents import field_name
from clipdenoise.io.damage import damaged
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.fields.shooting import shooting_data
from clipdenoise.io.fields.tags import T
from clipdenoise.io.samples import Samples

ONE_AT_A_TIME = "save each as a file of its own"
COLOUR_MAP, ICC_PROFILE = 320, 34675
#: TIFF's fields on how the samples were stored, their range, and which program wrote them.
STORAGE = {*range(254, 260), *range(262, 267), 273, *range(277, 282), 284, 292, 293, 297, T.Software, 317}
STORAGE |= {*range(322, 326), 330, *range(338, 342), 347, *range(512, 522), *range(529, 533), 59932}
STORAGE |= {*range(32995, 32999), T.CFARepeatPatternDim, T.CFAPattern, T.Record}
#: Numbers that hold for any samples: position, white point, primaries, Photoshop's resources, GeoTIFF's.
LASTING = {286, 287, 318, 319, COLOUR_MAP, 34377, 33550, 33922, 34264, 34735, 34736, 50844}
#: GDAL's text speaks of the old values, and Micro-Manager's sends readers to a header that is gone.
STALE_TEXT = {42112, 42113, 51123}

# Without a handler, Python prints these libraries' remarks on a damaged file beside our one line.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    try:
        yield
    except (ClipdenoiseError, MemoryError):
        raise
    except Exception as error:  # The decoders meet damage with errors of every type.
        raise damaged(f"the {kind} cannot be decoded") from error


def is_lasting_text(code: int, field: Tag) -> bool:
    """A maker's text can be copied unread. Its other fields may point into the old file."""
    is_arrangement = code == T.ImageDescription and tag.describes_pages(field)
    return field.kind == tag.ASCII and not (is_arrangement or code in STORAGE or code in STALE_TEXT)


def picture_metadata(header: Header, also: set[int]) -> Metadata:
    """The fields that stay true of a result, those of `also` among them, and the names of the others."""
    texts = {code for code, field in header.main.items() if is_lasting_text(code, field)}
    metadata = shooting_data(header, tag.PRESENTATION | LASTING | texts | also)
    kept = {*metadata.tags, *metadata.exif, *STORAGE, T.Orientation, T.ExifIFD, T.GpsIFD}
    lost = [*header.main, *header.exif.keys() & {T.MakerNote}]
    return replace(metadata, dropped=tuple(field_name(code) for code in lost if code not in kept))


def picture_samples(codes: NDArray[Any], colours: int, white: float, metadata: Metadata) -> Samples:
    """Grey or RGB, without the alpha channel that may follow these colours."""
    planes = np.atleast_3d(codes)
    kept, layout = (planes[:, :, 0], MONOCHROME) if colours == 1 else (planes[:, :, :colours], RGB)
    is_opaque = planes.shape[2] == colours or planes[:, :, colours].min() >= white
    return Samples(kept, layout, {}, white, metadata, () if is_opaque else (Code.ALPHA_IGNORED(),))


def grey_if_neutral(samples: Samples, colours: NDArray[Any]) -> Samples:
    """With the colours that a palette gave."""
    metadata, is_grey = samples.metadata, (colours == colours[:, :, :1]).all()
    unfit = metadata.tags.keys() & {ICC_PROFILE} if is_grey else set()  # A palette's profile is for RGB.
    tags = tag.pick(metadata.tags, metadata.tags.keys() - unfit - {COLOUR_MAP})
    metadata = replace(metadata, tags=tags, dropped=(*metadata.dropped, *map(field_name, unfit)))
    codes, layout = (colours[:, :, 0], MONOCHROME) if is_grey else (colours, RGB)
    return replace(samples, codes=codes, layout=layout, metadata=metadata)
