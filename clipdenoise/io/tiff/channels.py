"""Which planes a TIFF holds."""

from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.frame import Frame, Image
from clipdenoise.frame.metadata import Tags
from clipdenoise.io.fields.tags import RATIONAL, T, number_tag, numbers
from clipdenoise.io.patterns import PLANE_ORDER

WHOLE = ("mosaic", "all")


def chosen_planes(frame: Frame, channels: str | None) -> tuple[str, ...] | None:
    """The planes that `channels` asks for, each to be a page; or None for the picture in one piece."""
    layout, partial = frame.layout, frame.metadata.partial
    choice = (frame.metadata.channels if channels is None else channels) or ""
    separable = layout.pattern is None or len(layout.names) == layout.period**2
    if channels is None and not choice:
        return layout.greens if layout.period > 1 and separable and layout.greens else None
    word = choice.strip().lower()
    names = tuple(name.strip() for name in choice.upper().split(","))
    if word not in (*WHOLE, "green") and (len(set(names)) < len(names) or set(names) - set(PLANE_ORDER)):
        raise UsageError(
            f"channels must be green, all, mosaic, or plane names such as G1 or R,B, not {channels!r}"
        )
    if not partial:
        is_grey = len(layout.names) == 1
        if word == "mosaic" or (word == "all" and layout.period == 1) or (word == "green" and is_grey):
            return None
    if not separable:
        raise ClipdenoiseError("its colour pattern has no rectangular planes: use --channels mosaic")
    if word == "all" and not partial:
        return layout.names
    if word == "green" and layout.greens:
        return layout.greens
    if set(names) <= set(layout.names):
        return names
    remedy = ", or denoise the original again with --channels all" if partial else ""
    raise ClipdenoiseError(
        f"--channels {choice} asks for more than its planes, {', '.join(layout.names)}: "
        f"choose among those{remedy}"
    )


def has_colours(frame: Frame, channels: str | None) -> bool:
    return len({name[0] for name in chosen_planes(frame, channels) or frame.layout.names}) > 1


def resolution_times(tags: Tags, factor: float) -> Tags:
    """From a mosaic to its planes, or back. A resolution of 1 stands for none."""
    found = {code: value for code in (T.XResolution, T.YResolution) for value in numbers(tags, code)[:1]}
    scaled = {code: value * factor for code, value in found.items() if value != 1 and factor != 1}
    return {code: number_tag(RATIONAL, value) for code, value in scaled.items() if 0 < value < 2**31}


def plane_view(frame: Frame, name: str) -> Image:
    """One plane, without an odd last row or column, so that all planes have one shape."""
    height, width = (side // frame.layout.period for side in frame.data.shape[:2])
    return frame.grids(name)[0][:height, :width]
