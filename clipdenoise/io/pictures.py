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


def picture_samples(codes: NDArray[Any], colours: int, white: float, metadata: Metadata) -> Samples:
    """Grey or RGB, without the alpha channel that may follow these colours."""
    planes = np.atleast_3d(codes)
    kept, layout = (planes[:, :, 0], MONOCHROME) if colours == 1 else (planes[:, :, :colours], RGB)
    is_opaque = planes.shape[2] == colours or planes[:, :, colours].min() >= white
    return Samples(kept, layout, {}, white, metadata, () if is_opaque else (Code.ALPHA_IGNORED(),))


def grey_if_neutral(samples: Samples, colours: NDArray[Any]) -> Samples:
    """With the colours that a palette gave."""
    if (colours == colours[:, :, :1]).all():
        return replace(samples, codes=colours[:, :, 0], layout=MONOCHROME)
    return replace(samples, codes=colours, layout=RGB)
