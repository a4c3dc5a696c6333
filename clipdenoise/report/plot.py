"""The measured points with the clipped and the unclipped curve, plane by plane (Foi 2009, figure 20)."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from clipdenoise.errors import UsageError
from clipdenoise.estimation.estimate import Estimate
from clipdenoise.estimation.points import RELIABLE_ERROR, Points, clipped_curve
from clipdenoise.io.output import whole_file
from clipdenoise.io.record import SOFTWARE
from clipdenoise.noise.profile import PlaneNoise
from clipdenoise.noise.spectrum import Spectrum

#: The formats, and the key under which each names its maker.
MAKER_KEYS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}
COLOURS = {"R": "#c0392b", "G": "#1e8449", "B": "#2166ac", "C": "#148f9c", "M": "#a93b8f"}


def plot_estimate(path: Path, estimate: Estimate) -> None:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in MAKER_KEYS:
        raise UsageError("a plot is written as PNG, SVG or PDF: end its name in .png, .svg or .pdf")
    figure = draw_estimate(estimate)
    with whole_file(Path(path)) as file:
        figure.savefig(file, format=kind, dpi=120, metadata={MAKER_KEYS[kind]: SOFTWARE})


def draw_estimate(estimate: Estimate) -> Figure:
    profile = estimate.profile
    panels = len(profile.planes) + (profile.spectrum is not None)
    columns = 2 if panels == 4 else min(panels, 3)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(1.5 + 4.7 * columns, 0.8 + 3.7 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]
    for panel, (name, plane) in zip(axes, profile.planes.items(), strict=False):
        _draw_plane(panel, name, plane, estimate.points[name])
    if profile.spectrum is not None:
        _draw_spectrum(figure, axes[-1], profile.spectrum)
    entries = {
        label: line for panel in axes for line, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=3 * columns, frameon=False)
    others = profile.details.get("frames", 1) - 1
    name = _drawable(Path(profile.source).name) or "the picture"
    figure.suptitle(f"Noise of {name}" + f" and {others} more" * bool(others), parse_math=False)
    return figure


def _drawable(name: str) -> str:
    """Without control characters, undecodable bytes and scripts that the bundled font lacks."""
    return "".join(letter if letter.isprintable() and ord(letter) < 0x460 else "?" for letter in name)[-70:]


def _draw_plane(axes: Axes, name: str, plane: PlaneNoise, points: Points) -> None:
    colour = COLOURS.get(name[0], "#333333")
    bottom, top = (points.level.min(), points.level.max()) if len(points) else (0.0, 1.0)
    if plane.saturation != "none":
        top = plane.clip_high
    under, over = 0.01 * (top - bottom) + 2 * plane.sigma([bottom, top])
    level = np.linspace(bottom - under, top + over, 600)

    axes.plot(level, plane.sigma(level), "--", color="0.45", linewidth=1, label="unclipped")
    # Soft saturation does not clip the noise, so the curve only stops there.
    model = plane if plane.saturation != "soft" else PlaneNoise(plane.a, plane.b, plane.clip_low)
    inside = np.unique(np.clip(level, plane.clip_low, plane.clip_high))
    variance = clipped_curve(model, inside)
    axes.plot(inside, np.sqrt(variance), color="black", linewidth=1.3, label="clipped")
    highest = math.sqrt(variance.max())
    if quadratic := plane.details.get("quadratic"):
        total = np.sqrt(variance + quadratic * inside**2)
        axes.plot(inside, total, "-.", color=colour, linewidth=1, label="with the fixed pattern")
        highest = total.max()
    if law := plane.details.get("power_law"):
        power_law = law["scale"] * np.maximum(inside, law["knee"]) ** law["exponent"]
        axes.plot(inside, power_law, ":", color="#d68910", label="floor and power law")

    for chosen, face, label in (
        (points.uncertainty <= RELIABLE_ERROR, colour, "measured"),
        (points.uncertainty > RELIABLE_ERROR, "white", "measured, uncertain"),
    ):
        if chosen.any():
            some = points.where(chosen)
            sigma = np.sqrt(some.variance)
            shares = 1 - (1 + some.uncertainty) ** -0.5, (1 + some.error) ** 0.5 - 1
            bars = sigma * shares if face == colour else None
            axes.errorbar(some.level, sigma, bars, fmt="o", color=colour, mfc=face, ms=4, lw=0.8, label=label)
    for clip in (plane.clip_low, plane.clip_high):
        if level[0] < clip < level[-1]:
            axes.axvline(clip, color="0.8", linewidth=1, zorder=0)

    saturation = "" if plane.saturation == "none" else f", {plane.saturation} clip at {plane.clip_high:.4g}"
    axes.set_title(f"{name}: a = {plane.a:.3g}, b = {plane.b:.3g}{saturation}", fontsize=10, parse_math=False)
    axes.set(xlabel="mean level", ylabel="standard deviation", xlim=(level[0], level[-1]))
    axes.set_ylim(0, 1.35 * highest or None)


def _draw_spectrum(figure: Figure, axes: Axes, spectrum: Spectrum) -> None:
    frequencies = np.linspace(-0.5, 0.5, 129)
    power = spectrum.power(frequencies, frequencies)
    reach = max(float(power.max()), 2.0)
    norm = LogNorm(max(min(float(power.min()), 0.5), reach / 1e4), reach, clip=True)
    image = axes.imshow(np.maximum(power, 1e-9), extent=(-0.5, 0.5, 0.5, -0.5), norm=norm, cmap="magma")
    figure.colorbar(image, ax=axes, label="power (white noise is 1)")
    banding = f", banding in rows {spectrum.rows:.2g}, columns {spectrum.columns:.2g}"
    axes.set_title(f"Spectrum{banding if spectrum.rows or spectrum.columns else ''}", fontsize=10)
    axes.set(xlabel="cycles a sample, across", ylabel="cycles a sample, down")
