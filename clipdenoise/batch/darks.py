"""The files of `--darks`, in a worker: each is read once, however many jobs follow."""

import hashlib
from functools import cache
from pathlib import Path

from clipdenoise.batch.child import start_reading, stop_reading
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.settings import Settings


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
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
