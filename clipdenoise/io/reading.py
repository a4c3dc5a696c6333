"""Reading any input. The content picks the reader; the name only helps to explain a failure."""

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame
from clipdenoise.frame.stack import Stack
from clipdenoise.io import damage
from clipdenoise.io.fields.directories import read_header
from clipdenoise.io.formats import FORMATS
from clipdenoise.io.interface import Source
from clipdenoise.io.record import parse_record
from clipdenoise.io.samples import Overrides


def read(
    path: str | os.PathLike[str],
    *,
    black_level: float | None = None,
    white_level: float | None = None,
    cfa: str | None = None,
) -> Frame:
    """Read a camera raw, a TIFF, a FITS or a PNG as (DN - black) / (white - black), never clamped.

    `black_level` and `white_level`, in DN, override the file's; the latter also fixes the clip level.
    `cfa`, such as "RGGB", declares the picture to be a mosaic of that pattern.
    A file that clipdenoise wrote comes back with its record, planes and levels.

    >>> import clipdenoise
    >>> clipdenoise.write("grey.tif", [[600] * 64] * 64)
    >>> float(read("grey.tif", black_level=100, white_level=1100).data.mean())
    0.5
    """
    with opened(path, Overrides(black_level, white_level, cfa)) as stack:
        if len(stack) > 1:
            raise ClipdenoiseError(
                f"it holds {len(stack)} pages, and one picture is needed here: save that page by itself "
                "(estimate, denoise and declip take a stack, in Python as an array)"
            )
        return stack.page(0)


def read_pages(path: str | os.PathLike[str], overrides: Overrides | None = None) -> Iterator[Frame]:
    """Each picture of any file, one at a time."""
    with opened(path, overrides or Overrides()) as stack:
        yield from stack


@contextmanager
def opened(path: str | os.PathLike[str], overrides: Overrides, threads: int = 1) -> Iterator[Stack]:
    """Any file as a stack, which has one page if the file is a single picture."""
    path = Path(path)
    with ExitStack() as resources:
        with _explained():
            if not stat.S_ISREG(path.stat().st_mode):
                kind = "a folder" if path.is_dir() else "a pipe or a device"
                raise ClipdenoiseError(f"it is {kind}: name a camera raw, a TIFF, a FITS or a PNG")
            found = _read_file(resources.enter_context(path.open("rb")), path, overrides, resources, threads)
        stack = Stack.of(found) if isinstance(found, Frame) else found

        def load(number: int) -> Frame:
            with _explained():
                return replace(stack.load(number), source=str(path))

        yield replace(stack, load=load)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise ClipdenoiseError("no such file: check the name") from error
    except OSError as error:
        raise ClipdenoiseError(f"cannot be read ({error.strerror or error}): check the file") from error
    except MemoryError as error:
        raise ClipdenoiseError("there is not enough memory to read it: free some, or cut it up") from error


def _read_file(
    file: BinaryIO, path: Path, overrides: Overrides, resources: ExitStack, threads: int
) -> Frame | Stack:
    head, header, record = file.read(16), read_header(file), None
    if header is not None:
        if not header.main and header.overruns:
            raise ClipdenoiseError(damage.CUT_SHORT)
        if not header.main:
            raise damage.damaged("it holds no picture")
        record = parse_record(header.main)
        damage.check_compression(file, header)
    source = Source(file, path, head, header, record, resources, threads)
    return next(filter(None, (each.part("reading").read(source, overrides) for each in FORMATS)))
