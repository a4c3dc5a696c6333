"""The axes of a ScanImage recording. Its header has the planned length, so the pages give the real one."""

import re
from typing import Any

from clipdenoise.frame.stack import Container, Series


def read(first: Any, count: int) -> Container:
    """Of the whole frames among `count` pages. Since 2016 the header is in the Software field."""
    has_header = first.software.startswith("SI.")
    header = first.software if has_header else first.description
    listed = re.search(r"\.channels?Save = ([^\r\n]*)", header)
    channels = len(re.findall(r"\d+", listed[1])) if listed else _number(header, "numberOfChannelsSave")
    channels = channels if 1 <= channels <= count else 1
    frames = count // channels
    per_slice = _number(header, "framesPerSlice") // max(_number(header, "logAverageFactor"), 1)
    if not per_slice or frames % per_slice:  # A movie, or a stack that ends within a slice
        per_slice = frames
    sizes = {"Z": frames // per_slice, "T": per_slice, "C": channels}
    sizes = {axis: size for axis, size in sizes.items() if size > 1}
    notes = {"Software": header} if has_header else {}
    return Container((Series("".join(sizes), tuple(sizes.values())),), "shaped", [notes])


def _number(header: str, key: str) -> int:
    """0 where it is absent or Inf."""
    found = re.search(rf"\.{key} ?= ?([0-9]{{1,9}})\b", header)
    return int(found[1]) if found else 0
