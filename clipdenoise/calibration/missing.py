"""Masking and inpainting missing samples, which are NaNs, constant borders and stray values.

Whatever measures sees them as NaN. Whatever filters sees them inpainted, so that there is no edge to bleed.
The result has them as they were. Inpainted samples of a narrow gap lack noise, so many such gaps cost
quality.
"""

from dataclasses import replace

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.series.darks import HOT_SIGMAS
from clipdenoise.estimation.uneven.borders import find_border
from clipdenoise.estimation.uneven.strays import find_strays
from clipdenoise.frame import MONOCHROME, Frame, Image, Indices, Mask, has_nan
from clipdenoise.frame.cells import Cells
from clipdenoise.frame.flags import DEFECTIVE, MISSING
from clipdenoise.frame.pyramid import push_pull
from clipdenoise.runtime.compiled import kernel
from clipdenoise.work import Work

#: In samples: the widest gap that is interpolated, and how far into a wider one the picture is mirrored.
NARROW, MIRRORED = 3, 16
DIRECTIONS = (0, 1), (0, -1), (1, 0), (-1, 0)
#: Past this share of marked defects, more of the picture would be made up than measured.
MOST_DEFECTS = 0.5


def mask_missing(work: Work) -> None:
    frame, work.missing = work.frame, None
    where = np.isnan(frame.data) if has_nan(frame.data) else None
    # A result's smooth areas may be constant too, so its record must say what it has.
    known = frame.record.profile if frame.record and frame.is_denoised else None
    border = find_border(frame) if known is None or known.get("border") else None
    # A camera's whole numbers have no room for a no-data value, and its defects are corrected.
    may_stray = known.get("stray") if known is not None else not (frame.is_raw and frame.quantized)
    if border is not None:
        where = np.zeros(frame.data.shape, np.bool_) if where is None else where
        where[border] = True
    if may_stray and (strays := find_strays(frame.data)) is not None:
        if (darks := work.darks) and darks.offsets.shape == frame.data.shape:  # They correct hot pixels.
            is_hot = darks.offsets[strays] ** 2 > HOT_SIGMAS**2 * max(darks.typical_variances)
            strays = tuple(each[~is_hot & np.isfinite(darks.read_factors[strays])] for each in strays)
        where = np.zeros(frame.data.shape, np.bool_) if where is None else where
        lone, where[strays] = frame.data[strays][~where[strays]], True
        work.strays, plane = len(lone), frame.layout.names[0]
        if work.strays:
            dn = float(lone[np.argmax(np.abs(lone))]) * frame.span(plane) + frame.black(plane)
            work.note(Code.STRAY_VALUES(count=work.strays, dn=dn))
    if where is None or not where.any():
        return
    for plane in frame.layout.names:
        if all(where[index].all() for name, index in frame.layout.sites() if name == plane):
            what = "its samples" if where.all() else f"the samples of {plane}"
            raise ClipdenoiseError(f"all {what} are missing (NaN or blank): check the step that made it")
    work.missing = frame.data[where]
    work.writable_flags()[where] = MISSING
    work.writable_samples()[where] = np.nan


def count_missing(work: Work) -> None:
    """The profile gets the shares of the frame that are missing, and of those, border and stray."""
    assert work.missing is not None
    size = work.frame.data.size
    border = int(np.sum(~np.isnan(work.missing))) - work.strays
    shares = {"missing": len(work.missing) / size, "border": border / size, "stray": work.strays / size}
    profile = work.profile.with_photons_times(1 - shares["missing"])
    work.frame = replace(work.frame, noise=replace(profile, details=profile.details | shares))
    if shares["border"]:
        work.note(Code.BORDER(percent=100 * shares["border"]))


def inpaint(work: Work) -> None:
    """Each NaN from the nearest samples of its colour, and where none are near, from ever wider means."""
    data, layout = work.writable_samples(), work.layout
    cells = Cells.of(layout, 2 * layout.period if layout.period < 4 else layout.period)
    weights, sums = cells.means((~np.isnan(data)).astype(np.float32)), cells.means(np.nan_to_num(data))
    means = [push_pull(np.stack(pair), 0.1) for pair in zip(weights, sums, strict=True)]
    cells.add(np.concatenate(means), filled := np.zeros_like(data))
    colours = layout.colour_table if layout.pattern else MONOCHROME.colour_table
    for channel in np.ndindex(data.shape[2:]):
        _fill_nearby(data[..., *channel], colours, min(layout.period + 1, 3), filled[..., *channel])
    work.set_samples(filled)


def inpaint_defects(work: Work) -> None:
    """Those that the file marks. Unlike missing samples, they keep the new values and are measured."""
    defective, missing = work.frame.flagged(DEFECTIVE), work.frame.flagged(MISSING)
    if defective.mean() > MOST_DEFECTS:
        raise ClipdenoiseError(f"the file marks {defective.mean():.0%} of its pixels as bad: check the file")
    work.writable_samples()[defective] = np.nan
    inpaint(work)
    work.frame.data[missing] = np.nan


def unmask(work: Work, is_known: Mask) -> None:
    """Of the missing samples, which were inpainted, these have a value now. The others are NaN again."""
    assert work.missing is not None
    where = work.frame.flagged(MISSING)
    work.writable_flags()[where & is_known], work.frame.data[where & ~is_known] = 0, np.nan
    work.missing = work.missing[~is_known[where]]
    work.strays = min(work.strays, int(np.sum(~np.isnan(work.missing))))


def restore_missing(work: Work) -> None:
    where = work.frame.flagged(MISSING)
    work.frame.data[where], work.writable_flags()[where] = work.missing, MISSING


def with_black_for_nan(frame: Frame) -> Frame:
    """For a DNG or a preview, which hold only numbers."""
    if not has_nan(frame.data):
        return frame
    return replace(frame, data=np.nan_to_num(frame.data)).noted(Code.NAN_AS_BLACK())


@kernel
def _fill_nearby(data: Image, colours: Indices, reach: int, filled: Image) -> None:
    """A wide gap mirrors the picture, noise and all, as the filter does at the frame's edge."""
    height, width = data.shape
    side = len(colours)
    for y in range(height):
        for x in range(width):
            if not np.isnan(data[y, x]):
                filled[y, x] = data[y, x]
                continue
            nearest, down, across = MIRRORED, 0, 0
            for dy, dx in DIRECTIONS:
                distance = _distance(data, y, x, dy, dx, nearest)
                if distance < nearest:
                    nearest, down, across = distance, dy, dx
            if nearest == MIRRORED:
                continue
            colour = colours[y % side, x % side]
            if nearest + _distance(data, y, x, -down, -across, NARROW + 1) > NARROW + 1:
                for steps in range(2 * nearest - 1, 2 * nearest + side):
                    v, u = y + steps * down, x + steps * across
                    if _holds(data, v, u) and colours[v % side, u % side] == colour:
                        filled[y, x] = data[v, u]
                        break
                continue
            weight = 0.3 / reach**4
            total = weight * filled[y, x]
            for v in range(y - reach, y + reach + 1):
                for u in range(x - reach, x + reach + 1):
                    if _holds(data, v, u) and colours[v % side, u % side] == colour:
                        nearness = 1 / ((v - y) ** 2 + (u - x) ** 2) ** 2
                        total, weight = total + nearness * data[v, u], weight + nearness
            filled[y, x] = total / weight


@kernel
def _distance(data: Image, y: int, x: int, down: int, across: int, most: int) -> int:
    """In steps, to the next sample that is there."""
    for steps in range(1, most):
        if _holds(data, y + steps * down, x + steps * across):
            return steps
    return most


@kernel
def _holds(data: Image, y: int, x: int) -> bool:
    return 0 <= y < data.shape[0] and 0 <= x < data.shape[1] and not np.isnan(data[y, x])
