"""What a file says about its picture, apart from the samples and their levels."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from clipdenoise.frame.stack import Container


class Tag(NamedTuple):
    """A TIFF field as it was found, so that it can be written again without loss."""

    kind: int
    #: Little-endian. Empty if the file does not hold the value that it announces.
    data: bytes


Tags = dict[int, Tag]


class Margin(NamedTuple):
    """A strip of the sensor beside the picture, placed from the picture's corner and in its units."""

    top: int
    left: int
    values: Any


@dataclass(frozen=True)
class Metadata:
    #: The samples went through lossy compression.
    lossy: bool = False
    #: The file says that noise reduction was applied.
    noise_reduced: bool = False
    #: A DNG's own NoiseProfile, as (a, b) by plane name.
    noise_profile: dict[str, tuple[float, float]] = field(default_factory=dict)
    #: Camera, colour and geometry in the terms of DNG, whatever the format that was read.
    tags: Tags = field(default_factory=dict, repr=False)
    exif: Tags = field(default_factory=dict, repr=False)
    gps: Tags = field(default_factory=dict, repr=False)
    margins: tuple[Margin, ...] = field(default=(), repr=False, compare=False)
    #: The absolute path of a raw in its maker's own format, in which exiftool may find more.
    original: str = ""
    #: The `--channels` of the TIFF that was read, so that it is written again in the same shape.
    channels: str | None = None
    #: That TIFF held only some of its picture's planes.
    partial: bool = False
    #: What the file holds and its reader did not keep, in words for the user.
    dropped: tuple[str, ...] = ()
    #: The axes, the scale and the header of a scientific file.
    container: Container = field(default_factory=Container)
