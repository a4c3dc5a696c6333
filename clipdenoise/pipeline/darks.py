"""From the files of `--darks` to pages with even pixels."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from clipdenoise.frame import Frame
from clipdenoise.frame.stack import Stack, named
from clipdenoise.io.reading import read_pages
from clipdenoise.io.samples import Overrides
from clipdenoise.pipeline.stacks.pages import needs_filter
from clipdenoise.settings import Settings

if TYPE_CHECKING:  # SciPy's filters are slow to import, and most runs have no darks.
    from clipdenoise.estimation.series.darks import MasterDark

#: The darks that this process measured last, under all that they depend on.
_measured: dict[object, "MasterDark"] = {}


def darks_of(settings: Settings, before_page: Callable[[Path], None] = lambda path: None) -> "MasterDark":
    from clipdenoise.estimation.series.darks import measure_darks

    overrides = Overrides(settings.black_level, settings.white_level, settings.cfa)

    def frames() -> Iterator[Frame]:
        for path in map(Path, settings.darks):
            before_page(path)
            with named(f"the dark {path}"):
                for frame in read_pages(path, overrides):
                    yield frame
                    before_page(path)

    key = overrides, *((path, os.stat(path).st_mtime_ns, os.stat(path).st_size) for path in settings.darks)
    if key not in _measured:
        _measured.clear()
        _measured[key] = measure_darks(frames())
    return _measured[key]


def evened(stack: Stack, settings: Settings, *, declip_only: bool = False) -> Stack:
    """The stack as it would be from a sensor whose pixels are alike. What is not filtered stays as it is."""
    if not settings.darks:
        return stack
    from clipdenoise.calibration.darks import dark_corrected

    darks = darks_of(settings)

    def load(number: int) -> Frame:
        frame = stack.load(number)
        return (
            dark_corrected(frame, darks)
            if needs_filter(frame, declip_only) and not frame.is_denoised
            else frame
        )

    return replace(stack, load=load)
