"""Opening a file with LibRaw, quietly, and without trusting it to notice a missing end."""

import io
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, BinaryIO

import numpy as np
import rawpy

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import check_size
from clipdenoise.io.damage import CONVERT, COPY_AGAIN, CUT_SHORT, NOT_A_PICTURE, damaged

#: LibRaw takes no larger file; this also keeps a stray video out of memory.
MAX_FILE_BYTES = 2**31 - 1
#: The lines that LibRaw and its JPEG decoder print on meeting damage.
COMPLAINT = re.compile(rb"(unknown file: |Corrupt JPEG data|Premature end of JPEG)[^\n]*\n?")
PADDING = bytes(range(1, 255)) * 4096

_stderr_lock = threading.Lock()


@contextmanager
def decoded(file: BinaryIO, *, overruns: bool, named_as_raw: bool) -> Iterator[Any]:
    """The unpacked raw. Its arrays are views, which die with the block."""
    if file.seek(0, os.SEEK_END) > MAX_FILE_BYTES:
        raise ClipdenoiseError("it is larger than the 2 GB that LibRaw reads: save its samples as a TIFF")
    with rawpy.RawPy() as raw:
        opened = False
        try:
            with _complaints() as complaints:
                file.seek(0)
                raw.open_buffer(file)
                opened = True
                check_size(raw.sizes.height, raw.sizes.width)
                raw.unpack()
            samples = raw.raw_image
        except (rawpy.LibRawError, RuntimeError) as error:
            if overruns or b"end of file" in complaints:
                raise ClipdenoiseError(CUT_SHORT) from error
            raise _refusal(error, looks_raw=opened or named_as_raw) from error
        if complaints:
            raise damaged("its raw data is corrupt")
        # Several of LibRaw's decoders carry on past the end of a file, and then repeat themselves.
        repeats = np.array_equal(samples[-2:], samples[-4:-2])
        if (overruns or repeats) and _reads_past_end(file, samples):
            raise ClipdenoiseError(CUT_SHORT)
        yield raw


def sensor_pixels(file: BinaryIO) -> int:
    """By the header alone; 0 if LibRaw sees no raw here."""
    if file.seek(0, os.SEEK_END) <= MAX_FILE_BYTES:
        file.seek(0)
        with suppress(rawpy.LibRawError), _complaints(), rawpy.imread(file) as raw:
            return raw.sizes.height * raw.sizes.width
    return 0


def has_further_frames(file: BinaryIO) -> bool:
    """As with pixel shift, dual pixels or a burst in one file. rawpy does not tell how many."""
    file.seek(0)
    with suppress(rawpy.LibRawError), _complaints(), rawpy.imread(file, shot_select=1) as raw:
        raw.unpack()
        return True
    return False


def is_known_by_size(file: BinaryIO) -> bool:
    """Whether LibRaw, which opens the file, would not if it were a byte longer."""
    file.seek(0)
    try:
        with _complaints(), rawpy.RawPy() as raw:
            raw.open_buffer(io.BytesIO(file.read() + b"\0"))
    except rawpy.LibRawError:
        return True
    return False


def _refusal(error: Exception, *, looks_raw: bool) -> ClipdenoiseError:
    if isinstance(error, rawpy.LibRawTooBigError | rawpy.LibRawUnsufficientMemoryError):
        return ClipdenoiseError("it needs more memory than LibRaw can have: cut it into parts")
    if not looks_raw:
        return ClipdenoiseError(f"{NOT_A_PICTURE}: convert it to one of those")
    if isinstance(error, rawpy.LibRawIOError | rawpy.LibRawDataError):
        return ClipdenoiseError(f"its raw data is damaged or cut short: {COPY_AGAIN}")
    return ClipdenoiseError(
        f"it is damaged, cut short, or not a raw format that LibRaw decodes: copy it again, or {CONVERT}"
    )


def _reads_past_end(file: BinaryIO, samples: Any) -> bool:
    """Whether bytes added to the file change its picture."""
    file.seek(0)
    with suppress(rawpy.LibRawFileUnsupportedError):  # Some formats are known by their size alone.
        try:
            with _complaints(), rawpy.imread(io.BytesIO(file.read() + PADDING)) as padded:
                other = padded.raw_image
                return other.shape == samples.shape and not np.array_equal(other, samples)
        except rawpy.LibRawFatalError:
            return True
    return False


@contextmanager
def _complaints() -> Iterator[bytearray]:
    """Collect what LibRaw prints, which rawpy cannot turn off, and pass on what other threads print."""
    complaints = bytearray()
    with _stderr_lock, ExitStack() as stack:
        with suppress(OSError):  # With no stderr or no temporary folder, nothing is collected.
            stderr = os.dup(2)
            stack.callback(os.close, stderr)
            log = stack.enter_context(tempfile.TemporaryFile())

            @stack.callback
            def restore() -> None:
                os.dup2(stderr, 2)
                log.seek(0)
                printed = log.read()
                complaints.extend(b"".join(line[0] for line in COMPLAINT.finditer(printed)))
                if others := COMPLAINT.sub(b"", printed):
                    os.write(2, others)

            os.dup2(log.fileno(), 2)
        yield complaints
