"""The file formats. Light, so that planning a folder run does not wait for NumPy and LibRaw.

Each is a folder of this package. Its `reading.read(source, overrides)` gives a frame or a stack, or None for
a file of another format. If it is written, its `writing` has `check(frame, channels)`,
`write(file, frame, how)` and `not_carried(frame, name)`, and for stacks a `StackWriter`.
"""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from clipdenoise.errors import UsageError


@dataclass(frozen=True)
class Format:
    name: str
    #: In lower case, the usual one first. They pick files out of a folder; the content picks the reader.
    suffixes: tuple[str, ...]
    is_written: bool = False
    #: It holds a sensor's samples, for a raw converter.
    is_raw: bool = False
    #: Those of its compressed forms, which are only read.
    packed: tuple[str, ...] = ()
    #: It is not built as a TIFF, so its `record.find(file)` looks for our record.
    has_own_record: bool = False
    #: A file of it gives a result of it, unless another format is asked for.
    is_kept: bool = False

    def part(self, name: str) -> ModuleType:
        return import_module(f"{__package__}.{self.name}.{name}")


MAKERS_SUFFIXES = (
    *(".3fr", ".arq", ".arw", ".cr2", ".cr3", ".crw", ".cs1", ".dcr", ".erf", ".fff", ".gpr"),
    *(".iiq", ".k25", ".kdc", ".mdc", ".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".ori"),
    *(".pef", ".raf", ".raw", ".rw2", ".rwl", ".sr2", ".srf", ".srw", ".sti", ".x3f"),
)
FITS_SUFFIXES = (".fits", ".fit", ".fts")
#: In the order in which they are asked to read a file.
FORMATS = (
    Format("png", (".png",)),
    Format("fits", FITS_SUFFIXES, is_written=True, packed=(".fz", ".gz"), has_own_record=True, is_kept=True),
    Format("dng", (".dng",), is_written=True, is_raw=True),
    Format("tiff", (".tif", ".tiff"), is_written=True),
    Format("raw", MAKERS_SUFFIXES, is_raw=True),
)
WRITTEN = {each.name: each for each in reversed(FORMATS) if each.is_written}


def named_format(path: Path) -> Format | None:
    suffix = unpacked_name(path).suffix.lower()
    return next((each for each in FORMATS if suffix in each.suffixes), None)


def unpacked_name(path: Path) -> Path:
    """M31.fits for M31.fits.fz."""
    inner = Path(path.stem).suffix.lower()
    is_packed = any(inner in each.suffixes and path.suffix.lower() in each.packed for each in FORMATS)
    return path.with_suffix("") if is_packed else path


def result_suffix(source: Path, asked: str | None) -> str:
    """Of the result of `source` where no name is given, in the format that was asked for, if any."""
    named = named_format(source)
    if named and named.is_kept and asked in (None, named.name):
        return unpacked_name(source).suffix.lower()
    return WRITTEN[asked or "tiff"].suffixes[0]


def is_named_as_raw(path: Path) -> bool:
    return (named := named_format(path)) is not None and named.is_raw


def output_format(path: Path) -> Format:
    if (named := named_format(path)) is None or not named.is_written or unpacked_name(path) != path:
        raise UsageError(f"cannot write {path}: an output's name must end in {written_suffixes()}")
    return named


def written_suffixes() -> str:
    *most, last = (suffix for each in WRITTEN.values() for suffix in each.suffixes)
    return f"{', '.join(most)} or {last}"
