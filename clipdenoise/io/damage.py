"""Naming what is wrong with a file that cannot be read."""

from typing import BinaryIO

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.fields.directories import Header, segments
from clipdenoise.io.fields.tags import T, integer

COPY_AGAIN = "copy it again from the card or the original"
CUT_SHORT = f"the file is cut short: {COPY_AGAIN}"
NOT_A_PICTURE = "it is not a TIFF, a FITS, a PNG, or a camera raw that LibRaw knows"
CONVERT = "convert it to a lossless DNG with Adobe DNG Converter"

UNDECODED_COMPRESSIONS = {
    9: f"it is a GoPro GPR (VC-5 compression), which LibRaw does not decode: {CONVERT} or gpr_tools",
    52546: f"it is a JPEG XL DNG, which LibRaw does not decode: {CONVERT}, for Camera Raw 14 or older",
}
NIKON_COMPRESSION, JPEG_XS = 34713, b"\xff\x10\xff\x50"
OTHER_FORMATS = {
    b"GIF8": "a GIF",
    b"WEBP": "a WebP",
    b"ftyphei": "a HEIF",
    b"ftypmif1": "a HEIF",
    b"ftypavif": "an AVIF",
    b"JXL ": "a JPEG XL",
    b"8BPS": "a Photoshop",
    b"v/1\x01": "an OpenEXR",
}


def damaged(symptom: str) -> ClipdenoiseError:
    return ClipdenoiseError(f"the file is damaged ({symptom}): {COPY_AGAIN}")


def cut_short_at(page: int, pages: int | None = None) -> ClipdenoiseError:
    """`page` counts from 0."""
    of = f" of {pages}" if pages else ""
    return ClipdenoiseError(f"the file is cut short or damaged at page {page + 1}{of}: {COPY_AGAIN}")


def check_format(head: bytes, *, named_as_raw: bool) -> None:
    """Refuse, by its first bytes, a picture format that is not read."""
    if not head:
        raise ClipdenoiseError(f"the file is empty: {COPY_AGAIN}")
    if head.startswith(b"\xff\xd8\xff"):
        if named_as_raw:
            raise ClipdenoiseError(
                f"it holds only a JPEG and no raw data, so it is misnamed or cut short: {COPY_AGAIN}"
            )
        raise ClipdenoiseError("it is a JPEG, whose compression has altered the noise: use the camera's raw")
    for mark, name in OTHER_FORMATS.items():
        if mark in head[:12]:
            raise ClipdenoiseError(f"it is {name} picture, which is not read: save it as a TIFF or PNG")


def check_compression(file: BinaryIO, header: Header) -> None:
    """Refuse the raw formats that LibRaw recognises and cannot decode."""
    for image in header.images:
        compression = integer(image, T.Compression)
        is_dng_raw = T.DNGVersion in header.main and integer(image, T.NewSubfileType) == 0
        if is_dng_raw and compression in UNDECODED_COMPRESSIONS:
            raise ClipdenoiseError(UNDECODED_COMPRESSIONS[compression])
        if compression == NIKON_COMPRESSION and not header.overruns:
            for offset, _ in segments(image)[:1]:
                file.seek(max(offset, 0))
                if file.read(len(JPEG_XS)) == JPEG_XS:
                    raise ClipdenoiseError(
                        f"it is a Nikon High Efficiency NEF, which LibRaw does not decode: {CONVERT}"
                    )
