"""The checks of options that take heavy imports, for a worker to make before the first job."""

from pathlib import Path
from typing import Any

from clipdenoise.errors import ClipdenoiseError, UsageError


def read_profile(path: Path) -> dict[str, Any]:
    from clipdenoise.io.profiles import load_profile

    return load_profile(path).to_dict()


def read_response_table(path: Path) -> tuple[float, ...]:
    from clipdenoise.io.profiles import load_response_table

    return load_response_table(path)


def check_filter(name: str) -> None:
    from clipdenoise.denoising.filters import find_filter

    find_filter(name)


def check_cfa(pattern: str) -> None:
    from clipdenoise.io.patterns import parse_cfa

    parse_cfa(pattern)


def check_channels(channels: str, suffix: str) -> None:
    import numpy as np

    from clipdenoise.frame import MIN_SIDE, RGGB, Frame
    from clipdenoise.pipeline.saving import check_writable_as

    try:
        check_writable_as(Path(f"any{suffix}"), Frame(np.zeros((MIN_SIDE,) * 2, np.float32), RGGB), channels)
    except ClipdenoiseError as error:
        if isinstance(error, UsageError):  # Any other depends on the picture.
            raise
