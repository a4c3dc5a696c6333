"""What a worker does with the options before the first job: the checks and files that take heavy imports."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from clipdenoise.batch.child import start_reading, stop_reading
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.settings import Settings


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


def prepare_darks(settings: Settings) -> None:
    """Ahead of the job's own file, whose time limit they must not count against."""
    if settings.darks:
        from clipdenoise.pipeline.darks import darks_of

        _states(settings)
        darks_of(settings, lambda path: start_reading(path, f"the dark {path}"))
        stop_reading()


def darks_digests(settings: Settings) -> list[str]:
    """Of their contents, for a job's fingerprint."""
    return [_digest(*state) for state in _states(settings)]


def _states(settings: Settings) -> list[tuple[Path, int, int]]:
    try:
        return [(path, path.stat().st_mtime_ns, path.stat().st_size) for path in map(Path, settings.darks)]
    except OSError as error:
        raise ClipdenoiseError(
            f"the dark {error.filename} cannot be read ({error.strerror}): every worker has to see it"
        ) from error


@cache
def _digest(path: Path, changed: int, size: int) -> str:
    return file_digest(path)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
