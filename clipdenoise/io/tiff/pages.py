"""Finding the pictures of a TIFF, and how they are arranged."""

import itertools
import json
import math
import struct
from dataclasses import dataclass, replace
from typing import Any

from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame.stack import MAX_PAGES, Container, Series, check_count, named
from clipdenoise.io.damage import CUT_SHORT, cut_short_at, damaged
from clipdenoise.io.fields.tags import T
from clipdenoise.io.interface import Source
from clipdenoise.io.pictures import ONE_AT_A_TIME, decoding
from clipdenoise.io.tiff import imagej, ome, scanimage

#: Unless it is told the axes, tifffile declares the pages of an ImageJ file to be channels.
MOST_CHANNELS = 32
#: Directories and descriptions take less than this behind a picture's samples.
TRAILING_BYTES = 1 << 12


@dataclass(frozen=True)
class Pages:
    container: Container
    #: Of each page's directory. ImageJ and others can store a whole stack behind the first one.
    indices: list[int]
    diagnostics: tuple[Diagnostic, ...] = ()
    #: What a result cannot carry, in words for the user.
    dropped: tuple[str, ...] = ()

    def find(self, tiff: Any, number: int) -> tuple[Any, int | None]:
        """A page's directory, and where its samples lie if that does not say."""
        if len(self.indices) == self.container.count:
            return directory(tiff, self.indices[number]), None
        first = directory(tiff, self.indices[0])
        return first, first.dataoffsets[0] + number * first.nbytes if number else None


def directory(tiff: Any, index: int) -> Any:
    return tiff.pages[index].aspage()


def find_pages(tiff: Any, source: Source) -> Pages:
    """From the directories alone. Thumbnails and masks are passed over."""
    count, is_whole = _count_directories(tiff)
    kinds = _kinds(tiff, count)
    first = directory(tiff, next(iter(kinds)))
    passed_over = (directory(tiff, index) for index in range(count) if index not in kinds)
    dropped = ["its transparency mask"] * any(page.is_mask for page in passed_over)
    diagnostics: tuple[Diagnostic, ...] = ()
    assert source.header
    described = source.header.main.get(T.ImageDescription)
    lost_description = described and not described.data and not tiff.pages.first.description
    if lost_description and (len(kinds) > 1 or not is_whole):
        # It lay at the end, and told the channels apart.
        raise ClipdenoiseError(CUT_SHORT) if is_whole else cut_short_at(len(kinds))
    if tiff.pages.first.is_ome:
        try:
            container, indices, has_stopped = ome.read(tiff.pages.first.description, source.path, kinds)
        except ome.UnusableError as error:
            diagnostics = (Code.OME_IGNORED(reason=str(error)),)
        except (ClipdenoiseError, ValueError):
            if len(kinds) > 1:
                raise
            diagnostics = (Code.OME_IGNORED(reason=ome.MISFIT),)
        else:
            if not is_whole and len(kinds) > 1:
                raise cut_short_at(len(kinds))
            stopped = Code.STOPPED_EARLY(pages=len(kinds) - len(set(indices)))
            return Pages(container, indices, (stopped,) * has_stopped, tuple(dropped))

    is_imagej = tiff.pages.first.is_imagej
    promised = imagej.page_count(tiff) if is_imagej else _promised(tiff, first, len(kinds))
    check_count(max(promised, len(kinds)))
    count = len(kinds)
    if promised > count == 1 and first.is_final:
        room = tiff.filehandle.size - first.dataoffsets[0]
        if room >= promised * first.nbytes:
            count, is_whole = promised, True
        elif not is_whole or room > first.nbytes + min(TRAILING_BYTES, first.nbytes - 1):
            raise cut_short_at(room // first.nbytes, promised)
    if not is_whole and max(promised, count) > 1:
        raise cut_short_at(count, promised if promised > count else None)
    if not is_whole or promised > count:
        if count > 1:
            raise cut_short_at(count, promised)
        diagnostics = (Code.PAGES_MISSING(),)

    if is_imagej:
        container, lost = imagej.read(tiff, source, count)
        dropped += lost
    elif first.is_scanimage and not first.is_shaped:
        container = scanimage.read(first, count)
    else:
        container = _arrangement(tiff, count)
    if container.count < count:
        diagnostics = (Code.STOPPED_EARLY(pages=count - container.count),)
    only = container.series[0]
    if is_imagej and only.axes == "C" and only.count > MOST_CHANNELS and not any(only.channel_names):
        container = replace(container, series=(Series("Q", only.sizes),))
        diagnostics = (Code.CHANNELS_POOLED(pages=count),)
    listed = iter(kinds.values())
    series: list[Series] = []
    for each in container.series:
        own = list(itertools.islice(listed, each.count))
        if odd := next((place for place, kind in enumerate(own) if kind != own[0]), None):
            number = sum(part.count for part in series) + odd + 1
            raise ClipdenoiseError(
                f"page {number} differs from those before it in size or type: {ONE_AT_A_TIME}"
            )
        series.append(replace(own[0], axes=each.axes, sizes=each.sizes, channel_names=each.channel_names))
    indices = list(kinds)[: container.count]
    return Pages(replace(container, series=tuple(series)), indices, diagnostics, tuple(dropped))


def _count_directories(tiff: Any) -> tuple[int, bool]:
    """And whether their chain ends as it should. tifffile stops at a broken link without a word."""
    form, file = tiff.tiff, tiff.filehandle
    seen: set[int] = set()
    offset = tiff.pages.first.offset
    while offset:
        if offset in seen or offset >= file.size:
            return len(seen), False
        file.seek(offset)
        try:
            (fields,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
            file.seek(min(offset + form.tagnosize + fields * form.tagsize, file.size))
            (following,) = struct.unpack(form.offsetformat, file.read(form.offsetsize))
        except struct.error:
            fields = 0
        if not 0 < fields <= 4096:
            return max(len(seen), 1), False
        seen.add(offset)
        offset = following
        if len(seen) > 2 * MAX_PAGES:  # Each page may have a thumbnail.
            raise ClipdenoiseError(f"it is past the limit of {MAX_PAGES:,} pages: cut the stack into parts")
    return len(seen), True


def _kinds(tiff: Any, count: int) -> dict[int, Series]:
    """By the index of each picture's directory, its size and type."""
    kinds: dict[int, Series] = {}
    shared: dict[Series, Series] = {}
    for index in range(count):
        with named(f"page {len(kinds) + 1}" * (count > 1)), decoding("TIFF"):
            page = directory(tiff, index)
            if not (page.is_reduced or page.is_mask):
                if not page.size:
                    raise damaged("it holds no picture")
                kind = _kind(page)
                kinds[index] = shared.setdefault(kind, kind)
    return kinds or {0: _kind(tiff.pages.first)}


def _kind(page: Any) -> Series:
    if page.imagedepth > 1:
        raise ClipdenoiseError(
            f"it holds a volume of {page.imagedepth} slices in one page: save them as pages"
        )
    is_colour = page.samplesperpixel >= 3
    shape = (page.imagelength, page.imagewidth, *[3] * is_colour)
    return Series(shape=shape, kind=str(page.dtype), planar=is_colour and page.axes.startswith("S"))


def _promised(tiff: Any, first: Any, held: int) -> int:
    """The pages that the first one's description speaks of."""
    if first.shaped_description:
        try:
            return int(math.prod(json.loads(first.shaped_description)["shape"]) // first.size)
        except (ValueError, TypeError, KeyError):
            return held
    return tiff.series[0].size // max(tiff.series[0].keyframe.size, 1) if held == 1 else held


def _arrangement(tiff: Any, count: int) -> Container:
    """The axes that tifffile finds in its own description, or in a microscope maker's."""
    plain = Container((Series("Q", (count,)) if count > 1 else Series(),))
    if not tiff.flags & {"shaped", "stk", "fluoview", "lsm"}:
        return plain
    series = []
    for each in tiff.series:
        if each.keyframe.is_reduced or each.keyframe.is_mask:
            continue
        pages, shape = each.size // each.keyframe.size, tuple(map(int, each.shape))
        ends = [end for end in range(len(shape) - 1) if math.prod(shape[:end]) == pages]
        if not ends:
            return plain
        series.append(Series(each.axes[: ends[-1]], shape[: ends[-1]]) if count > 1 else Series())
    if len(series) == 1 and series[0].count > count:
        series = [_as_far_as_recorded(series[0], count)]
    elif sum(each.count for each in series) != count or 1 < count == len(series):
        return plain
    notes = tiff.shaped_metadata if len(tiff.shaped_metadata or ()) == len(series) else [{}] * len(series)
    notes = [{key: each[key] for key in each if key not in ("shape", "axes", "truncated")} for each in notes]
    return Container(tuple(series), "shaped", notes) if count > 1 or any(notes) else plain


def _as_far_as_recorded(planned: Series, count: int) -> Series:
    """The whole steps of the slowest axis that has one, among the first `count` pages."""
    axis = next(axis for axis in range(len(planned.sizes)) if math.prod(planned.sizes[axis + 1 :]) <= count)
    faster = planned.sizes[axis + 1 :]
    return Series(planned.axes[axis:], (count // math.prod(faster), *faster))
