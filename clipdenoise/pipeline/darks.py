"""The master dark of `--darks`, which a process measures once however many files follow."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from clipdenoise.estimation.series.darks import MasterDark, measure_darks
from clipdenoise.frame import Frame
from clipdenoise.frame.stack import named
from clipdenoise.io.reading import read_pages
from clipdenoise.io.samples import Overrides
from clipdenoise.settings import Settings

#: The last one, under all that it depends on.
_measured: dict[object, MasterDark] = {}


def darks_of(
    settings: Settings, before_page: Callable[[Path], None] = lambda path: None
) -> MasterDark | None:
    def frames() -> Iterator[Frame]:
        for path in map(Path, settings.darks):
            before_page(path)
            with named(f"the dark {path}"):
                for frame in read_pages(path, Overrides.of(settings)):
                    yield frame
                    before_page(path)

    states = [(path, os.stat(path).st_mtime_ns, os.stat(path).st_size) for path in settings.darks]
    key = Overrides.of(settings), *states
    if settings.darks and key not in _measured:
        _measured.clear()
        _measured[key] = measure_darks(frames())
    return _measured.get(key)
