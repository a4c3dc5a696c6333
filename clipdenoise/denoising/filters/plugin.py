"""A user's own `function(image, sigma)` as a filter."""

import importlib.util
import os
import pkgutil
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from clipdenoise.denoising.filters.interface import Context, Filter, in_tiles
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import MIN_SIDE, Image

TILE = 1024
MARGIN = 64


def plugin_filter(function: str | Callable[..., Any]) -> Filter:
    """From a callable, or from "MODULE:FUNCTION". That runs code, so a name must never come from a file."""
    if isinstance(function, str):
        name, function = function, _load(function)
    else:
        name = getattr(function, "__name__", type(function).__name__)
    if not callable(function):
        raise UsageError(f"filter {name!r} cannot be called: give a function(image, sigma)")
    return Filter(partial(_apply, function, name))


def _load(name: str) -> Any:
    module, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
        raise UsageError(f"filter {name!r} is not MODULE:FUNCTION: for smooth in mine.py, write mine:smooth")
    try:
        # The working folder comes last and only when needed, so that its files shadow nothing.
        if importlib.util.find_spec(module.partition(".")[0]) is None and os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
        return pkgutil.resolve_name(name)
    except (Exception, SystemExit) as error:
        raise UsageError(
            f"filter {name!r} cannot be loaded ({_one_line(error)}): "
            "name a function in a module that is installed or in the working folder"
        ) from error


def _apply(function: Callable[..., Any], name: str, image: Image, context: Context) -> Image:
    work = partial(_checked_call, function, name, context.strength)
    # Nothing says that the function is safe in threads.
    return in_tiles(work, image, replace(context, threads=1), side=TILE, margin=MARGIN, smallest=MIN_SIDE)


def _checked_call(function: Callable[..., Any], name: str, sigma: float, tile: Image) -> Image:
    mean = tile.mean()  # The function may overwrite its input.
    try:
        returned = function(tile, sigma)
        result = np.asarray(returned)
    except (Exception, SystemExit) as error:
        raise ClipdenoiseError(
            f"filter {name!r} failed ({_one_line(error)}): it must work as function(image, sigma)"
        ) from error
    if result.dtype.kind not in "uif":
        kind = f"an array of {result.dtype}" if result is returned else type(returned).__name__
        raise ClipdenoiseError(f"filter {name!r} returned {kind}: it must return an array of real numbers")
    if result.shape != tile.shape:
        raise ClipdenoiseError(
            f"filter {name!r} returned shape {result.shape} for {tile.shape}: it must keep the image's shape"
        )
    if not np.abs(result).max() <= np.finfo(np.float32).max:
        raise ClipdenoiseError(f"filter {name!r} returned NaN or infinite values: it must return finite ones")
    if result.max() == 1 and mean > 5:
        raise ClipdenoiseError(f"filter {name!r} limits values to 1: it must keep the image's own scale")
    return result.astype(np.float32)


def _one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
