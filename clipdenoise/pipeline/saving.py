"""Writing a frame, in the format that the name's suffix asks for."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from clipdenoise.errors import UsageError
from clipdenoise.frame import Frame, as_frame, check_finite
from clipdenoise.io.dng.writing import check_fits_dng, write_dng
from clipdenoise.io.fields.colour import camera_matrix
from clipdenoise.io.fields.shooting import has_own_exif, with_exiftool
from clipdenoise.io.formats import TIFF_SUFFIXES
from clipdenoise.io.output import check_target, whole_file
from clipdenoise.io.tiff.channels import WHOLE, chosen_planes
from clipdenoise.io.tiff.writing import write_tiff
from clipdenoise.settings import thread_count


def write(
    path: str | os.PathLike[str],
    picture: Frame | ArrayLike,
    *,
    channels: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a frame or a 2-D array as a float32 TIFF or as a DNG, by the suffix of `path`.

    `channels` is what a TIFF holds: "green" (the default for a Bayer mosaic), "all", "mosaic", or
    plane names such as "G1" or "R,B". The file appears whole or not at all. One that clipdenoise did
    not write is replaced only with `overwrite`, and the frame's own source never is.
    """
    path, frame = Path(path), as_frame(picture)
    check_finite(frame.data)
    check_target(path, [Path(name) for name in (frame.source, frame.metadata.original) if name], overwrite)
    save(path, frame, channels=channels, threads=thread_count(None))


def check_writable_as(path: Path, frame: Frame, channels: str | None) -> None:
    """Raise if `frame` cannot go into a file of this name with these channels."""
    suffix = path.suffix.lower()
    if suffix in TIFF_SUFFIXES:
        chosen_planes(frame, channels)
    elif suffix != ".dng":
        raise UsageError(f"cannot write {path}: an output's name must end in .tif, .tiff or .dng")
    elif channels is not None and channels.lower() not in WHOLE:
        raise UsageError(f"a DNG holds the whole mosaic: leave out --channels {channels}, or write a TIFF")
    else:
        check_fits_dng(frame)


def save(path: Path, frame: Frame, *, channels: str | None = None, threads: int = 1) -> dict[str, Any]:
    """Write `frame`, whatever is at `path`, and return facts for the user as JSON values."""
    check_writable_as(path, frame, channels)
    is_dng = path.suffix.lower() == ".dng"
    # exiftool takes a noticeable time, which a TIFF spends only if the Exif data was not found.
    if is_dng or not has_own_exif(frame.metadata):
        frame = replace(frame, metadata=with_exiftool(frame.metadata))
    facts: dict[str, Any] = {}
    with whole_file(path) as temporary, temporary.open("wb") as file:
        if is_dng:
            facts["headroom_ev"] = write_dng(file, frame, threads)
        else:
            write_tiff(file, frame, chosen_planes(frame, channels))
    return {**facts, "warnings": [*frame.metadata.warnings, *(_dng_warnings(frame) if is_dng else ())]}


def _dng_warnings(frame: Frame) -> list[str]:
    count = len({name[0] for name in frame.layout.names})
    if count > 3:
        return ["few converters develop a DNG of four colours rightly: LibRaw does, darktable does not"]
    if frame.is_denoised and count > 1 and camera_matrix(frame.metadata.tags, count) is None:
        return ["the input has no colour matrix, so the DNG declares its samples to be linear sRGB"]
    return []
