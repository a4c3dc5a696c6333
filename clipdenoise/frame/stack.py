"""Many pictures along axes such as time, depth and channel, of which one at a time is in memory."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from clipdenoise.errors import ClipdenoiseError

if TYPE_CHECKING:
    from clipdenoise.frame import Frame

MAX_PAGES = 100_000


@dataclass(frozen=True)
class Series:
    """Pages of one size and type on a regular grid: a whole stack, or one stage position of it."""

    #: A letter for each axis, the slowest first: T for time, Z for depth, C for channel, Q if unknown.
    axes: str = ""
    sizes: tuple[int, ...] = ()
    channel_names: tuple[str, ...] = ()
    #: A page's shape and sample type. Series that differ in these share no noise model.
    shape: tuple[int, ...] = ()
    kind: str = ""
    #: The colours of a page are stored one after another.
    planar: bool = False

    @property
    def count(self) -> int:
        return math.prod(self.sizes)

    def size(self, axis: str) -> int:
        return self.sizes[self.axes.index(axis)] if axis in self.axes else 1

    def sequence_axes(self) -> list[int]:
        """The places of time and depth among the axes, or else of the longest axis that has no meaning."""
        longer = [place for place, size in enumerate(self.sizes) if size > 1]
        unknown = sorted((place for place in longer if self.axes[place] in "QI"), key=self.sizes.__getitem__)
        return [place for place in longer if self.axes[place] in "TZ"][-2:] or unknown[-1:]

    def place(self, page: int, axis: str) -> int:
        """Where a page lies along an axis."""
        if axis not in self.axes:
            return 0
        return page // math.prod(self.sizes[self.axes.index(axis) + 1 :]) % self.size(axis)


@dataclass(frozen=True)
class Container:
    """How a file arranges and describes its pages. A result does so in the same way."""

    series: tuple[Series, ...] = (Series(),)
    flavour: Literal["plain", "shaped", "imagej", "ome", "fits"] = "plain"
    #: In the flavour's own terms, which only its reader and its writer know.
    description: Any = field(default=None, repr=False)
    #: Reads the TIFF fields that the page of this number has for itself, such as a time stamp.
    page_fields: Callable[[int], dict[int, Any]] | None = field(default=None, repr=False, compare=False)

    @property
    def count(self) -> int:
        return sum(series.count for series in self.series)

    @property
    def sequence_letters(self) -> str:
        """Of the axes along which pages can help each other."""
        letters = (series.axes[place] for series in self.series for place in series.sequence_axes())
        return "".join(dict.fromkeys(letters))

    def locate(self, page: int) -> tuple[Series, int]:
        """A page's series, and its number within that."""
        for series in self.series:
            if page < series.count:
                return series, page
            page -= series.count
        raise IndexError(page)

    def channel_numbers(self) -> dict[int, int]:
        """By page, its place among `channels`."""
        return {page: place for place, channel in enumerate(self.channels()) for page in channel.pages}

    def channels(self) -> list["Channel"]:
        found: dict[tuple[int, str, tuple[int, ...], str], list[int]] = {}
        first = 0
        for series in self.series:
            for page in range(series.count):
                index = series.place(page, "C")
                name = series.channel_names[index] if index < len(series.channel_names) else ""
                found.setdefault((index, name, series.shape, series.kind), []).append(first + page)
            first += series.count
        channels = []
        for number, ((_, name, shape, _), pages) in enumerate(found.items(), 1):
            label = f"channel {number}" + f" ({name})" * bool(name)
            channels.append(Channel(name, pages, math.prod(shape), label if len(found) > 1 else ""))
        return channels


@dataclass(frozen=True)
class Channel:
    """The pages that share one noise model."""

    name: str
    pages: list[int]
    page_size: int
    #: What messages call it: nothing, if it is the only one.
    label: str


@dataclass(frozen=True)
class Stack:
    container: Container
    #: Reads the page of this number, from 0, into memory of its own. One thread at a time may call it.
    load: Callable[[int], "Frame"]

    @classmethod
    def of(cls, frame: "Frame") -> "Stack":
        return cls(Container(), lambda _: frame)

    def __len__(self) -> int:
        return self.container.count

    def __iter__(self) -> Iterator["Frame"]:
        return map(self.page, range(len(self)))

    def page(self, number: int) -> "Frame":
        with named(self.called(number)):
            return self.load(number)

    def called(self, number: int) -> str:
        return f"page {number + 1} of {len(self)}" if len(self) > 1 else ""


def check_count(pages: int) -> None:
    if pages > MAX_PAGES:
        raise ClipdenoiseError(
            f"{pages:,} pages are past the limit of {MAX_PAGES:,}: cut the stack into parts"
        )


@contextmanager
def named(part: str) -> Iterator[None]:
    """Say of any failure in which page or channel it lies."""
    try:
        yield
    except ClipdenoiseError as error:
        if not part:
            raise
        raise type(error)(f"{part}: {error}") from error
