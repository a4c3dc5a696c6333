"""Naming what a camera raw or a DNG holds, and its frame does not."""

from dataclasses import replace

from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.contents import field_name
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.fields.makers import private_data
from clipdenoise.io.fields.tags import T, integer

#: How the samples were stored, their old levels, noise and checksums, and all that is said of a preview.
#: A result has its own, so none of these is a loss.
REPLACED = {
    *(*range(T.NewSubfileType, T.Compression + 1), T.Photometric, 263, 266, T.StripOffsets, 301, 318, 319),
    *(*range(T.SamplesPerPixel, T.PlanarConfiguration + 1), *tag.PRESENTATION, T.Software, T.Predictor),
    *(*range(T.TileWidth, T.TileByteCounts + 1), T.SubIFDs, T.SampleFormat, 347, *range(512, 533)),
    *(T.CFARepeatPatternDim, T.CFAPattern, T.ExifIFD, T.GpsIFD, 37398, *tag.STALE_EXIF - {T.MakerNote}),
    *(T.DNGVersion, T.DNGBackwardVersion, *range(T.CFAPlaneColor, T.WhiteLevel + 1), 50741, 50781),
    *(T.ActiveArea, 50830, T.NoiseReductionApplied, T.NoiseProfile, *range(50966, 50976)),
    *(*range(51111, 51115), T.ColumnInterleaveFactor, 52550, *range(52553, 52556), T.Record),
}
#: By NewSubfileType. Any other with its lowest bit set is a preview.
PICTURES = {4: "the transparency mask", 8: "the depth map", 16: "the enhanced image"}
PICTURES |= {0x10004: "the semantic masks", 32: "the HDR gain map"}


def with_losses(
    metadata: Metadata, header: Header, used: set[int], *, has_further_frames: bool = False
) -> Metadata:
    """Add the further pictures, and the fields that are neither kept nor `used` in reading the samples."""
    parts, codes, frames = [], set(header.exif), 0
    for image in header.images:
        if (kind := integer(image, T.NewSubfileType)) in PICTURES:
            parts.append(PICTURES[kind])
        else:
            codes |= image.keys()
            frames += kind == 0 and integer(image, T.Photometric) in (tag.CFA, tag.LINEAR_RAW)
    if frames > 1:
        parts.append(f"{frames - 1} of its {frames} raw frames")
    elif has_further_frames:
        parts.append("all of its raw frames but the first")
    if (wrapped := private_data(header)) and wrapped.items() <= metadata.tags.items():
        codes.discard(T.MakerNote)
    parts += map(field_name, sorted(codes - {*metadata.tags, *metadata.exif, *REPLACED, *used}))
    return replace(metadata, dropped=(*metadata.dropped, *dict.fromkeys(parts)))
