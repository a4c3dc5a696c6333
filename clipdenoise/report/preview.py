"""Before and after on one sheet: whole, in enlarged crops, and in a cross-section."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from clipdenoise.calibration.missing import with_black_for_nan
from clipdenoise.errors import UsageError
from clipdenoise.frame import Frame
from clipdenoise.io.png.writing import write_png
from clipdenoise.report.comparison import Comparison, Picture, Place
from clipdenoise.report.mask import AT_LEAST, INFERRED
from clipdenoise.report.rendering import upright

#: In pixels of the sheet. A crop is enlarged three times.
CROP, TILE, GAP, TITLE, SECTION, SHARES = 84, 252, 10, 30, 290, 400
WIDTH = 6 * TILE + 7 * GAP
HALF = 3 * TILE + 2 * GAP
COLOURS = {"Shadow": "#2b8cff", "Detail": "#14a650", "Highlight": "#e8700a", "Section": "#d81b60"}
SPANS = {INFERRED: ("Reconstructed from other colours", "#ffe9c7"), AT_LEAST: ("Only a lower bound", "0.92")}


def write_preview(path: Path, before: Frame, after: Frame, fingerprint: str = "") -> None:
    if path.suffix.lower() != ".png":
        raise UsageError("a preview is written as PNG: end its name in .png")
    canvas = FigureCanvasAgg(draw_preview(before, after))
    canvas.draw()
    write_png(path, np.asarray(canvas.buffer_rgba())[..., :3], fingerprint)


def draw_preview(before: Frame, after: Frame) -> Figure:
    assert after.record is not None
    comparison = Comparison(with_black_for_nan(before), with_black_for_nan(after), HALF, CROP)
    corners, (peak, reach) = comparison.corners(), comparison.brightest()
    reach = max(3 * reach // 2, 120)
    columns = slice(max(peak[1] - reach, 0), peak[1] + reach)
    boxes = {name: (y, x, y + comparison.crop, x + comparison.crop) for name, (y, x) in corners.items()}
    boxes["Section"] = (peak[0], columns.start, peak[0], columns.stop)
    overviews = comparison.overviews()
    for name, box in boxes.items():
        _outline(overviews[1], [edge // comparison.scale for edge in box], COLOURS[name])

    rows, across = upright(overviews[0], after).shape[:2]
    tall = min(math.ceil(HALF * rows / across), HALF)
    frames = after.record.settings.get("frames")
    height = tall + TILE + SECTION + 3 * TITLE
    figure = Figure((WIDTH / 100, height / 100), dpi=100, facecolor="white")

    def panel(title: str, colour: str, left: int, top: int, wide: int, high: int) -> Axes:
        axes = figure.add_axes((left / WIDTH, 1 - (top + high) / height, wide / WIDTH, high / height))
        axes.set_title(title, color=colour, fontsize=11, loc="left")
        return axes

    stages = "Before", after.record.stage.capitalize()
    for column, (stage, overview) in enumerate(zip(stages, overviews, strict=True)):
        axes = panel(stage, "black", GAP + column * (HALF + GAP), TITLE, HALF, tall)
        axes.imshow(upright(overview, after), interpolation="antialiased")
        axes.set_axis_off()
    if check := after.record.check:
        caption = "What was removed, over the noise model: sigma {residual:.2f}, bias {bias:+.3f}"
        figure.axes[1].set_title(caption.format_map(check), color="0.35", fontsize=10, loc="right")
    for pair, (name, corner) in enumerate(corners.items()):
        crops, stops = comparison.crops(corner)
        exposure = f", {stops:+.1f} EV" if abs(stops) >= 0.05 else ""
        for column, (stage, crop) in enumerate(zip(stages, crops, strict=True), 2 * pair):
            left = GAP + column * (TILE + GAP)
            axes = panel(
                f"{name}, {stage.lower()}{exposure}", COLOURS[name], left, tall + 2 * TITLE, TILE, TILE
            )
            axes.imshow(upright(crop, after), interpolation="nearest")
            axes.set_axis_off()
    top, high, wide = height - SECTION, SECTION - 50, WIDTH - 70 - 2 * GAP - SHARES * bool(frames)
    axes = panel("Section through the brightest highlight", COLOURS["Section"], 70, top, wide, high)
    _draw_section(axes, comparison, peak, columns, stages)
    if frames:
        axes = panel("Each frame's share", "black", WIDTH - SHARES + 50, top, SHARES - 50 - 2 * GAP, high)
        axes.bar(range(1, len(frames) + 1), [100 * each["share"] for each in frames], color="0.45")
        axes.set(xlabel="Frame, from the reference on", ylabel="%")
        axes.locator_params("x", integer=True)
    return figure


def _outline(picture: Picture, box: list[int], colour: str) -> None:
    """Drawn into the picture, so that it turns with it."""
    top, left, bottom, right = box
    thick = max(2 * max(picture.shape) // HALF, 1)
    ink = list(bytes.fromhex(colour[1:]))
    for y in top, bottom:
        picture[y : y + thick, left : right + thick] = ink
    for x in left, right:
        picture[top:bottom, x : x + thick] = ink


def _draw_section(
    axes: Axes, comparison: Comparison, peak: Place, columns: slice, stages: tuple[str, str]
) -> None:
    """One plane's samples in the nearest row that has any."""
    layout, (height, width) = comparison.frames[1].layout, comparison.frames[1].data.shape[:2]
    plane = layout.main_planes[0]
    x = np.arange(width)[columns]
    if layout.pattern:
        rows = [y for y in range(height) if plane in layout.pattern[y % layout.period]]
        row = min(rows, key=lambda y: abs(y - peak[0]))
        x = x[np.array(layout.pattern[row % layout.period])[x % layout.period] == plane]
        index: tuple[Any, ...] = row, x
    else:
        row = peak[0]
        index = row, x, layout.names.index(plane)
    before, after = (frame.data[index] for frame in comparison.frames)

    axes.plot(x, before, ".", color="0.55", markersize=4, label=stages[0])
    axes.plot(x, after, color=COLOURS["Section"], linewidth=1.6, label=stages[1])
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
    for mark, (label, colour) in SPANS.items():
        # Where each run of marked samples begins and ends
        runs = edges[np.flatnonzero(np.diff(np.r_[False, comparison.mask[index] == mark, False]))]
        if spans := [(start, stop - start) for start, stop in runs.reshape(-1, 2)]:
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=colour, label=label)
    if comparison.clips[plane] < 1.5 * max(before.max(), after.max()):
        axes.axhline(
            comparison.clips[plane], color="black", linestyle="--", linewidth=0.8, label="Clip level"
        )
    axes.set(xlabel=f"Column, in row {row}", ylabel=f"Level of {plane}")
    axes.margins(x=0)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=5, frameon=False, borderaxespad=0)
