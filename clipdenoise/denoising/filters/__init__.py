"""The filters, each behind `interface.Filter`."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from clipdenoise.denoising.filters.interface import Filter
from clipdenoise.denoising.filters.plugin import plugin_filter
from clipdenoise.denoising.filters.reference import load_package
from clipdenoise.settings import FILTERS


def find_filter(name: str | Callable[..., Any]) -> Filter:
    """One of `FILTERS`, a "MODULE:FUNCTION", or a function."""
    if not isinstance(name, str) or name not in FILTERS:
        return plugin_filter(name)
    if name == "reference":
        load_package()
    found: Filter = import_module(f"{__name__}.{name}").FILTER
    return found
