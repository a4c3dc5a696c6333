"""The fields of an input that its results carry: camera, lens, exposure, place and author."""

import io
import shutil
import subprocess
from contextlib import suppress
from dataclasses import replace

from clipdenoise.diagnostics import Code
from clipdenoise.frame import Frame
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Header, read_header
from clipdenoise.io.fields.lenses import named_lens
from clipdenoise.io.fields.tags import T, pick

BASICS = {T.ExifVersion, T.ExposureTime, T.FNumber, T.FocalLength, T.ISO, T.DateTimeOriginal}
BASICS |= {T.LensMake, T.LensModel}
EXIFTOOL_SECONDS = 30
#: Translate whatever the file says into a bare Exif block on stdout. The file arrives on stdin, so
#: that no part of its name can be taken for an option or a format code.
EXIFTOOL_ARGUMENTS = (
    *("-config", "", "-quiet", "-ignoreMinorErrors", "-tagsFromFile", "-"),
    *("-ExifIFD:LensModel<LensID", "-all", "--MakerNotes", "-out", "-.exif"),
)


def shooting_data(header: Header, also: set[int]) -> Metadata:
    """The descriptive fields, those of `also`, and Exif and GPS."""
    exif = pick(header.main, tag.EXPOSURE | tag.MISPLACED_EXIF) | pick(header.exif, header.exif)
    exif = pick(exif, exif.keys() - tag.STALE_EXIF)
    if exif:
        exif = tag.EXIF_VERSION | exif
    tags = pick(header.main, tag.DESCRIPTIVE | also)
    for image in header.images:
        tags = pick(image, tag.CAMERA_STATE) | tags
    if not 1 <= tag.integer(tags, T.Orientation) <= 8:
        tags.pop(T.Orientation, None)
    if T.ImageDescription in tags and tag.describes_pages(tags[T.ImageDescription]):
        del tags[T.ImageDescription]
    return Metadata(tags=tags, exif=exif, gps=pick(header.gps, header.gps))


def with_exiftool(frame: Frame) -> Frame:
    """Add what exiftool, if it is installed, finds in the original: mostly facts from the maker note."""
    metadata = frame.metadata
    program = shutil.which("exiftool") if metadata.original else None
    if program is None:
        return frame
    header = None
    with suppress(OSError, subprocess.SubprocessError), open(metadata.original, "rb") as original:
        command = [program, *EXIFTOOL_ARGUMENTS]
        run = subprocess.run(
            command, stdin=original, capture_output=True, timeout=EXIFTOOL_SECONDS, check=True
        )
        header = read_header(io.BytesIO(run.stdout))
    if header is None:
        return frame.noted(Code.EXIFTOOL_FAILED())
    found = shooting_data(header, set())
    lens = tag.text(found.exif, T.LensModel)
    found.exif.pop(T.LensModel, None)
    # exiftool's figures are the camera's nominal ones, and better than LibRaw's; the file's own are best.
    exif = found.exif | metadata.exif if has_own_exif(metadata) else metadata.exif | found.exif
    merged = replace(metadata, tags=found.tags | metadata.tags, exif=exif, gps=metadata.gps or found.gps)
    return replace(frame, metadata=named_lens(merged, lens))


def has_own_exif(metadata: Metadata) -> bool:
    """Whether there is more than what LibRaw tells."""
    return bool(metadata.exif.keys() - BASICS)
