"""Reading and writing files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from clipdenoise.io.reading import read
    from clipdenoise.pipeline.saving import check_writable_as, save, write

__all__ = ["check_writable_as", "read", "save", "write"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that planning a folder run does not wait for NumPy and LibRaw.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("clipdenoise." + ("io.reading" if name == "read" else "pipeline.saving")), name)
