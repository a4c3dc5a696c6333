"""Measure the noise of a camera raw, remove it, and recover signal past the clip level."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from clipdenoise.errors import ClipdenoiseError, ClipdenoiseWarning

if TYPE_CHECKING:
    from clipdenoise.api import declip, denoise, estimate, merge, write
    from clipdenoise.denoising.filters.bm3d import bm3d
    from clipdenoise.io import read

__version__ = "1.2.0"
__all__ = [
    "ClipdenoiseError",
    "ClipdenoiseWarning",
    "bm3d",
    "declip",
    "denoise",
    "estimate",
    "merge",
    "read",
    "write",
]

# Imported on first use, so that `clipdenoise --help` does not wait for NumPy and Numba.
_HOMES = {
    "bm3d": "denoising.filters.bm3d",
    "declip": "api",
    "denoise": "api",
    "estimate": "api",
    "merge": "api",
    "read": "io",
    "write": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
