"""The master dark of `--darks`, which a process measures once however many files follow."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from clipdenoise.estimation.series.darks import MasterDark, measure_darks
from clipdenoise.frame import Frame
from clipdenoise.frame.stack import named
from clipdenoise.io.reading import read_pages
from clipdenoise.io.samples import Overrides
from clipdenoise.settings import Settings

#: The last one, under all that it depends on.
_measured: dict[object, MasterDark] = {}


@dataclass
class _Darks:
    """The pages of all the files, read anew each time."""

    settings: Settings
    before_page: Callable[[Path], None]
    names: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[Frame]:
        self.names.clear()
        for path in map(Path, self.settings.darks):
            self.before_page(path)
            with named(f"the dark {path}"):
                for page, frame in enumerate(read_pages(path, Overrides.of(self.settings)), 1):
                    self.names.append(path.name + f" (page {page})" * (page > 1))
                    yield frame
                    self.before_page(path)


def darks_of(
    settings: Settings, before_page: Callable[[Path], None] = lambda path: None
) -> MasterDark | None:
    states = [(path, os.stat(path).st_mtime_ns, os.stat(path).st_size) for path in settings.darks]
    key = Overrides.of(settings), *states
    if settings.darks and key not in _measured:
        _measured.clear()
        frames = _Darks(settings, before_page)
        _measured[key] = measure_darks(frames, lambda number: frames.names[number])
    return _measured.get(key)
