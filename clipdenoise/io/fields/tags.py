"""The TIFF, Exif and DNG fields that are used or carried, and their values as numbers and text."""

import math
import struct
from collections.abc import Container, Iterable
from enum import IntEnum
from fractions import Fraction

from clipdenoise.frame.metadata import Tag, Tags

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SRATIONAL, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 7, 10, 12, 16
#: The `struct` format of one value of each kind of field.
FORMATS = {1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i", 10: "ii", 11: "f"}
FORMATS |= {12: "d", 13: "I", 16: "Q", 17: "q", 18: "Q"}

# Values of PhotometricInterpretation, Compression and SampleFormat
MIN_IS_WHITE, MIN_IS_BLACK, RGB_COLOUR, PALETTE, YCBCR, CFA, LINEAR_RAW = 0, 1, 2, 3, 6, 32803, 34892
UNCOMPRESSED, JPEG, DEFLATE, LOSSY_JPEG = 1, 7, 8, 34892
FLOATING = 3


class T(IntEnum):
    NewSubfileType = 254
    ImageWidth = 256
    ImageLength = 257
    BitsPerSample = 258
    Compression = 259
    Photometric = 262
    ImageDescription = 270
    Make = 271
    Model = 272
    StripOffsets = 273
    Orientation = 274
    SamplesPerPixel = 277
    RowsPerStrip = 278
    StripByteCounts = 279
    XResolution = 282
    YResolution = 283
    PlanarConfiguration = 284
    PageName = 285
    ResolutionUnit = 296
    Software = 305
    Artist = 315
    TileWidth = 322
    TileLength = 323
    TileOffsets = 324
    TileByteCounts = 325
    SubIFDs = 330
    ExtraSamples = 338
    Predictor = 317
    SampleFormat = 339
    YCbCrSubSampling = 530
    XMP = 700
    CFARepeatPatternDim = 33421
    CFAPattern = 33422
    ExposureTime = 33434
    FNumber = 33437
    ExifIFD = 34665
    GpsIFD = 34853
    ISO = 34855
    ExifVersion = 36864
    DateTimeOriginal = 36867
    SubSecTimeOriginal = 37521
    FocalLength = 37386
    MakerNote = 37500
    LensMake = 42035
    LensModel = 42036
    DNGVersion = 50706
    DNGBackwardVersion = 50707
    UniqueCameraModel = 50708
    CFAPlaneColor = 50710
    CFALayout = 50711
    LinearizationTable = 50712
    BlackLevelRepeatDim = 50713
    BlackLevel = 50714
    BlackLevelDeltaH = 50715
    BlackLevelDeltaV = 50716
    WhiteLevel = 50717
    DefaultScale = 50718
    DefaultCropOrigin = 50719
    DefaultCropSize = 50720
    ColorMatrix1 = 50721
    ColorMatrix2 = 50722
    CameraCalibration1 = 50723
    CameraCalibration2 = 50724
    AnalogBalance = 50727
    AsShotNeutral = 50728
    AsShotWhiteXY = 50729
    BaselineExposure = 50730
    DNGPrivateData = 50740
    CalibrationIlluminant1 = 50778
    CalibrationIlluminant2 = 50779
    ActiveArea = 50829
    NoiseReductionApplied = 50935
    PreviewColorSpace = 50970
    SubTileBlockSize = 50974
    RowInterleaveFactor = 50975
    OpcodeList1 = 51008
    OpcodeList2 = 51009
    OpcodeList3 = 51022
    NoiseProfile = 51041
    ProfileGainTableMap = 52525
    ProfileGainTableMap2 = 52544
    ColumnInterleaveFactor = 52547
    #: Ours, from the range that TIFF leaves for private use.
    Record = 65300
    #: What a later DNG has to know: its active area with the sensor's height and width, the white level
    #: in the maker note, that the source had corrections which are gone, and the camera's held-back EV.
    SensorArea = 65301
    MakersWhite = 65302
    LensCorrectionsLost = 65303
    HeldBackExposure = 65304


#: In stars, and in percent.
RATING = {18246, 18249}
#: Who and what took the picture, and when: with DateTime, XMP, ratings, Copyright, IPTC and keywords.
DESCRIPTIVE = {306, T.XMP, *RATING, 33432, 33723, *range(40091, 40096)}
DESCRIPTIVE |= {T.ImageDescription, T.Make, T.Model, T.Orientation, T.Artist}
#: TIFF/EP's state of the camera, which may lie in any directory.
CAMERA_STATE = {33423, 34852, *range(34856, 34860), *range(37387, 37393), 37394, 37395, 37397, 37399}
#: With the names of the document and the computer, and DNG's of the original file, reel, camera and sequence.
DESCRIPTIVE |= {269, 316, *CAMERA_STATE, 50827, 51081, 51105, 52548}
#: An ordinary TIFF's resolution and ICC profile.
PRESENTATION = {T.XResolution, T.YResolution, T.ResolutionUnit, 34675}
#: DNG's matrices, white balance and camera profile, none of which depends on the samples' scale.
COLOUR = {
    *range(T.ColorMatrix1, T.AsShotWhiteXY + 1),
    *(T.CalibrationIlluminant1, T.CalibrationIlluminant2, 50879, 50931, 50932, 50934, *range(50936, 50943)),
    *(*range(50831, 50835), 50964, 50965, 50981, 50982, 51107, 51108, 51109, 51110, *range(52529, 52539)),
    *(52543, T.ProfileGainTableMap2, 52551, 52552),
}
#: DNG's names, serial number, lens, rendering hints, maker's data, time code and frame rate.
CAMERA = {T.UniqueCameraModel, 50709, 50730, 50731, 50732, 50734, 50735, 50736, 50739, 50740, 51043, 51044}
#: Its T-stop, and the sizes of the original that a smaller DNG stands for.
CAMERA |= {51058, 51089, 51090, 51091}
#: Ours, for a later DNG.
PRIVATE = {T.SensorArea, T.MakersWhite, T.LensCorrectionsLost, T.HeldBackExposure}
#: Sony's vignetting, chromatic aberration and distortion, which darktable reads beside any samples.
SONY_LENS = {0x7031, 0x7032, 0x7034, 0x7035, 0x7036, 0x7037}
#: What DNG keeps beside the samples: colour order, scale, crops, demosaicing hints and corrections.
GEOMETRY = {
    *(T.CFAPlaneColor, T.DefaultScale, T.DefaultCropOrigin, T.DefaultCropSize, T.OpcodeList2, T.OpcodeList3),
    *(50733, 50737, 50738, 50780, 51125, T.ProfileGainTableMap, *SONY_LENS, *PRIVATE),
}
#: The exposure fields that TIFF/EP allows in the main directory.
EXPOSURE = {33434, 33437, 34850, 34855, 36867, *range(37377, 37387), 37393, 37396, 42035, 42036}
#: Exif's other dates, comment, settings and serial numbers, which some writers put there too.
MISPLACED_EXIF = {
    T.ExifVersion,
    36868,
    *range(36880, 36883),
    37510,
    *range(37520, 37523),
    *range(41483, 42038),
}
#: Exif fields that point into the old file or describe how its samples were stored.
STALE_EXIF = {T.MakerNote, 37121, 37122, 40962, 40963, 40965, 41730, 59932, 59933}
EXIF_VERSION: Tags = {T.ExifVersion: Tag(UNDEFINED, b"0230")}


def pick(tags: Tags, codes: Container[int]) -> Tags:
    return {code: tag for code, tag in tags.items() if code in codes and tag.data}


def numbers(tags: Tags, code: int) -> list[float]:
    """A field's values; none if it is absent, or if any of them is undefined, as 0/0 is."""
    if code not in tags:
        return []
    kind, data = tags[code]
    values = [
        (value[0] / value[1] if value[1] else math.nan) if len(value) == 2 else value[0]
        for value in struct.iter_unpack("<" + FORMATS[kind], data)
    ]
    return values if all(map(math.isfinite, values)) else []


def first_number(tags: Tags, code: int) -> float:
    """0 if there is none."""
    return next(iter(numbers(tags, code)), 0)


def integers(tags: Tags, code: int) -> list[int]:
    return [int(value) for value in numbers(tags, code)]


def integer(tags: Tags, code: int, default: int = 0) -> int:
    return next(iter(integers(tags, code)), default)


def text(tags: Tags, code: int) -> str:
    return tags[code].data.partition(b"\0")[0].decode(errors="replace").strip() if code in tags else ""


def describes_pages(description: Tag) -> bool:
    """Whether it may tell readers how the old file's pages were arranged."""
    return description.data.lstrip().startswith((b"{", b"<", b"ImageJ=", b"shape=", b"SCIFIO="))


def text_tag(value: str) -> Tag:
    return Tag(ASCII, value.encode(errors="replace") + b"\0")


def number_tag(kind: int, *values: float) -> Tag:
    parts: Iterable[tuple[float, ...]] = map(_ratio, values) if kind in (RATIONAL, SRATIONAL) else zip(values)
    return Tag(kind, b"".join(struct.pack("<" + FORMATS[kind], *part) for part in parts))


def _ratio(value: float) -> tuple[int, int]:
    return Fraction(float(value)).limit_denominator(int(10**6 / max(abs(value) / 1000, 1))).as_integer_ratio()
