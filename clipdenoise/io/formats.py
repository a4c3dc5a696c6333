"""The file formats. Light, so that planning a folder run does not wait for NumPy and LibRaw.

Each is a folder of this package. Its `reading.read(source, overrides)` gives a frame, or None for a file
of another format. If it is written, its `writing` has `check(frame, channels)` and `write(file, frame, how)`.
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

    def part(self, name: str) -> ModuleType:
        return import_module(f"{__package__}.{self.name}.{name}")


MAKERS_SUFFIXES = (
    *(".3fr", ".arq", ".arw", ".cr2", ".cr3", ".crw", ".cs1", ".dcr", ".erf", ".fff", ".gpr"),
    *(".iiq", ".k25", ".kdc", ".mdc", ".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".ori"),
    *(".pef", ".raf", ".raw", ".rw2", ".rwl", ".sr2", ".srf", ".srw", ".sti", ".x3f"),
)
#: In the order in which they are asked to read a file.
FORMATS = (
    Format("png", (".png",)),
    Format("dng", (".dng",), is_written=True, is_raw=True),
    Format("tiff", (".tif", ".tiff"), is_written=True),
    Format("raw", MAKERS_SUFFIXES, is_raw=True),
)
WRITTEN = {each.name: each for each in reversed(FORMATS) if each.is_written}


def named_format(path: Path) -> Format | None:
    return next((each for each in FORMATS if path.suffix.lower() in each.suffixes), None)


def is_named_as_raw(path: Path) -> bool:
    return (named := named_format(path)) is not None and named.is_raw


def output_format(path: Path) -> Format:
    if (named := named_format(path)) is None or not named.is_written:
        raise UsageError(f"cannot write {path}: an output's name must end in {written_suffixes()}")
    return named


def written_suffixes() -> str:
    *most, last = (suffix for each in WRITTEN.values() for suffix in each.suffixes)
    return f"{', '.join(most)} or {last}"
