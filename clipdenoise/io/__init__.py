"""Reading and writing files. Nothing here processes a picture."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from clipdenoise.io.reading import read

__all__ = ["read"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that planning a folder run does not wait for NumPy and LibRaw.
    if name != "read":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from clipdenoise.io.reading import read

    return read
