"""A caller's array, or frame, as a stack of frames, and the results back in the caller's form."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipdenoise.diagnostics import DOUBTS, Code
from clipdenoise.errors import ClipdenoiseError, ClipdenoiseWarning, UsageError
from clipdenoise.frame import MIN_SIDE, RGB, Frame, Image, as_frame, check_size
from clipdenoise.frame.flags import DEFECTIVE
from clipdenoise.frame.stack import Container, Series, Stack, check_count
from clipdenoise.io.patterns import parse_cfa

Picture = Frame | ArrayLike


def as_stack(picture: Picture, axes: str | None, cfa: str | None) -> Stack:
    """An array keeps its own units. Its masked samples become NaN."""
    if isinstance(picture, Frame):
        if axes is not None or cfa is not None:
            raise UsageError("axes and cfa describe an array: a frame has its own, and read() takes a cfa")
        # The caller may have changed the samples, so only the record and a file's marked defects still count.
        marked = picture.flags if picture.record is None else None
        flags = marked & DEFECTIVE if marked is not None and marked.shape == picture.data.shape else None
        return Stack.of(replace(picture, noise=None, variance=None, flags=flags, diagnostics=()))
    array, letters = _pages_first(picture if np.ma.isMaskedArray(picture) else np.asarray(picture), axes)
    sizes = array.shape[: len(letters)]
    shape = array.shape[len(letters) :]
    layout = None if cfa is None else parse_cfa(cfa)
    if array.dtype.kind not in "uif" or 0 in sizes:
        raise ClipdenoiseError(
            f"expected an array of numbers, not {array.dtype} of shape {np.shape(picture)}"
        )
    if len(shape) == 3 and (layout or shape[2] != 3):
        raise UsageError(
            "the axis S is red, green and blue: name other channels C, and give cfa for a mosaic only"
        )
    check_size(*shape[:2])
    check_count(math.prod(sizes))

    def load(number: int) -> Frame:
        page = array[np.unravel_index(number, sizes)]
        frame = as_frame(page.reshape(len(page), -1))
        if len(shape) == 3:
            return replace(frame, data=frame.data.reshape(shape), layout=RGB)
        return frame.as_mosaic(layout) if layout else frame

    return Stack(Container((Series(letters, sizes, shape=shape),), "shaped" if axes else "plain", [{}]), load)


def like(picture: Picture, axes: str | None, results: Iterable[Frame]) -> Frame | Image:
    """A frame carries its diagnostics in its record. For an array, those that cast doubt become warnings."""
    if isinstance(picture, Frame):
        (frame,) = results
        return frame
    array = np.empty(np.shape(picture), np.float32)
    doubts: dict[Code, str] = {}
    pages, letters = _pages_first(array, axes)
    for index, page in zip(np.ndindex(pages.shape[: len(letters)]), results, strict=True):
        pages[index] = page.data
        doubts |= {each.code: each.message for each in page.diagnostics if each.code in DOUBTS}
    for code, message in doubts.items():
        warning = ClipdenoiseWarning(message)
        warning.code = code.name.lower()
        warnings.warn(warning, stacklevel=3)
    if isinstance(picture, np.ma.MaskedArray):
        return np.ma.masked_array(array, np.ma.getmaskarray(picture).copy(), fill_value=picture.fill_value)
    return array


def _pages_first(array: Any, axes: str | None) -> tuple[NDArray[Any], str]:
    """A view that ends in Y, X and any S, and the letters of the axes before those."""
    if axes is None and not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] >= MIN_SIDE)):
        raise ClipdenoiseError(
            f"expected a 2-D array, or a stack of (pages, height, width), not the shape {array.shape}: "
            'name other axes, as in axes="YXS" for RGB or axes="TCYX"'
        )
    axes = "QYX"[-array.ndim :] if axes is None else str(axes).upper()
    if (
        len(axes) != array.ndim
        or not axes.isalpha()
        or not {*"YX"} <= {*axes}
        or any(axes.count(each) > 1 for each in "YXSC")
    ):
        raise UsageError(
            f"axes {axes!r} do not fit the shape {array.shape}: give each a letter, with one Y and one X"
        )
    order = sorted(range(len(axes)), key=lambda place: "YXS".find(axes[place]))
    return array.transpose(order), "".join(each for each in axes if each not in "YXS")
