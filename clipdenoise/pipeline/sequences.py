"""Streaming a stack through windows that overlap by half, along time and along depth.

A sequence is the pages that differ in one such axis alone. With both axes, the pages pass through the faster
one and then the other, for which the first result takes the place of the page's own.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.frame import Frame
from clipdenoise.frame.stack import Container, Series
from clipdenoise.merging.tracking import Tracker
from clipdenoise.pipeline.windows import Page, filter_together
from clipdenoise.work import Work

#: In pages: a window's length, and the least that memory may cut it to.
LONGEST, SHORTEST = 32, 4
#: The samples that may wait for their windows. It is fixed, so that a result is the same on every machine.
HELD_SAMPLES = 1 << 26
NAMES = {"T": "time", "Z": "depth"}

#: A page's number, and the work on it. A blank page is a frame, and is passed over.
Numbered = tuple[int, Work | Frame]


class Axis(NamedTuple):
    letter: str
    #: In pages: the sequence's length, the step between its pages in the file, and a window's length.
    size: int
    stride: int
    window: int


def axes_of(series: Series) -> list[Axis]:
    """Those to filter along, the fastest first. A slower one is left out if its windows would not fit."""
    axes: list[Axis] = []
    for place in reversed(series.sequence_axes()):
        size, stride = series.sizes[place], math.prod(series.sizes[place + 1 :])
        fitting = HELD_SAMPLES // (stride * math.prod(series.shape))
        if fitting >= min(SHORTEST, size) or not axes:
            axes.append(Axis(series.axes[place], size, stride, min(max(fitting, SHORTEST), LONGEST, size)))
    return axes


def filter_sequences(pages: Iterable[Numbered], container: Container, threads: int) -> Iterable[Numbered]:
    """The pages in their order, each as soon as its last window is through."""
    for turn in range(max(len(axes_of(series)) for series in container.series)):
        pages = _along(pages, container, turn, threads)
    return pages


def _along(pages: Iterable[Numbered], container: Container, turn: int, threads: int) -> Iterator[Numbered]:
    sequences: dict[int, _Sequence] = {}
    waiting: deque[tuple[Numbered, _Sequence, int]] = deque()
    for number, work in pages:
        series, within = container.locate(number)
        if turn >= len(axes := axes_of(series)):
            yield number, work
            continue
        axis = axes[turn]
        if len(axes) < len(wanted := series.sequence_axes()) and isinstance(work, Work):
            work.note(Code.AXIS_LEFT_OUT(used=NAMES[axis.letter], skipped=NAMES[series.axes[wanted[0]]]))
        place = within // axis.stride % axis.size
        sequence = sequences.pop(number - axis.stride) if place else _Sequence(axis, threads)
        sequence.add(place, work)
        if place + 1 < axis.size:
            sequences[number] = sequence
        waiting.append(((number, work), sequence, place))
        while waiting and waiting[0][2] < waiting[0][1].starts[0]:
            yield waiting.popleft()[0]


class _Sequence:
    def __init__(self, axis: Axis, threads: int) -> None:
        self.axis, self.threads, spare = axis, threads, axis.size - axis.window
        starts = np.linspace(0, spare, math.ceil(spare / (axis.window // 2)) + 1)
        #: Of the windows to come, and then the sequence's end. The pages before the first are finished.
        self.starts = deque([*map(round, starts), axis.size])
        self.pages: dict[int, Page] = {}
        self.tracker: Tracker | None = None

    def add(self, place: int, work: Work | Frame) -> None:
        if isinstance(work, Work):
            self.tracker = self.tracker or Tracker(work.layout, work.spectrum)
            self.pages[place] = Page.after(next(reversed(self.pages.values()), None), work, self.tracker)
            work.made_with["along"] = self.axis.letter + work.made_with.get("along", "")
        if place + 1 < self.starts[0] + self.axis.window:
            return
        places = np.array(list(self.pages), np.float32) - self.starts.popleft()
        if len(places) > 1:  # A window fades in and out, so that it leaves no seam.
            tapers = np.square(np.sin(np.pi * (places + 0.5) / self.axis.window))
            filter_together(list(self.pages.values()), tapers, self.threads)
        for finished in [each for each in self.pages if each < self.starts[0]]:
            self.pages.pop(finished).finish()
