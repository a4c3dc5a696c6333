"""What finished pictures share, whatever their format."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, RGB
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.damage import damaged
from clipdenoise.io.samples import Samples

ONE_AT_A_TIME = "save each as a file of its own"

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


def without_alpha(codes: NDArray[Any], colours: int, white: float) -> tuple[NDArray[Any], tuple[str, ...]]:
    if codes.ndim == 2 or codes.shape[2] == colours:
        return codes, ()
    opaque = codes[:, :, colours].min() >= white
    warnings = () if opaque else ("the picture's transparency is ignored, and is not in the result",)
    return codes[:, :, 0] if colours == 1 else codes[:, :, :colours], warnings


def picture_samples(codes: NDArray[Any], white: float, metadata: Metadata) -> Samples:
    return Samples(codes, MONOCHROME if codes.ndim == 2 else RGB, {}, white, metadata)


def grey_if_neutral(colours: NDArray[Any]) -> NDArray[Any]:
    return colours[:, :, 0] if (colours == colours[:, :, :1]).all() else colours
