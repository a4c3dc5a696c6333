"""What converters make of the DNGs."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import rawpy
import tifffile

from benchmarks.cameras import CAMERAS
from benchmarks.cases import CROSSTALK, SENSITIVITY, Picture
from benchmarks.data import MissingError, data_path, pictures, psnr
from clipdenoise import read
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, RGGB, Frame, Layout, Record
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.response import linearize
from clipdenoise.pipeline.files import process_file
from clipdenoise.pipeline.saving import save
from clipdenoise.settings import Settings
from clipdenoise.simulation.drawing import add_noise

XTRANS = parse_cfa("GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG")
LAYOUTS = {"Bayer": RGGB, "X-Trans": XTRANS, "monochrome": MONOCHROME}
KODAK_NOISE = NoiseModel(0.003, 0.0002, 0, 1)
#: RawTherapee's neutral rendering with the camera's white balance, and with the DNG's own matrix.
RAWTHERAPEE_PROFILE = """[White Balance]
Setting=Camera
[Color Management]
InputProfile=(camera)
OutputProfile=RTv4_sRGB
"""
RAWTHERAPEE_SMALL = """[Resize]
Enabled=true
Method=Nearest
DataSpecified=1
Width={}
[RAW Bayer]
Method=fast
[RAW X-Trans]
Method=fast
"""


def by_libraw(path: Path, *, half_size: bool = True, space: str = "sRGB") -> Picture:
    """Linear, with nothing that adapts to the picture."""
    fixed = {"no_auto_bright": True, "adjust_maximum_thr": 0, "gamma": (1, 1), "output_bps": 16}
    with rawpy.imread(str(path)) as raw:
        colours = rawpy.ColorSpace[space]
        return raw.postprocess(use_camera_wb=True, half_size=half_size, output_color=colours, **fixed) / 65535


def by_darktable(path: Path, *, width: int = 0, xmp: Path | None = None) -> Picture:
    """Linear sRGB, with no tone curve. A `width` makes it small and quick."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "developed.tif")
        settings = ("plugins/darkroom/workflow=none", "plugins/imageio/format/tiff/bpp=16")
        core = ["--configdir", folder, "--cachedir", folder, "--library", ":memory:", "--disable-opencl"]
        options = [word for setting in settings for word in ("--conf", setting)]
        files = [path.absolute(), *([xmp] if xmp else []), output]
        size = ["--width", str(width), "--hq", "false"] if width else []
        return _run(["darktable-cli", *files, *size, "--core", *core, *options], output)


def by_rawtherapee(path: Path, *, width: int = 0) -> Picture:
    """Linear sRGB, with no tone curve. A `width` makes it small and quick."""
    with tempfile.TemporaryDirectory() as folder:
        output, profile = Path(folder, "developed.tif"), Path(folder, "neutral.pp3")
        profile.write_text(RAWTHERAPEE_PROFILE + (RAWTHERAPEE_SMALL.format(width) if width else ""))
        options = ["-o", output, "-p", profile, "-t", "-b16", *(["-f"] if width else [])]
        return _run(["rawtherapee-cli", *options, "-c", path.absolute()], output)


def _run(command: list[str | Path], output: Path) -> Picture:
    if shutil.which(command[0]) is None:
        raise MissingError(f"{command[0]} is not installed")
    homes = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME"), str(output.parent))
    environment = {**os.environ, **homes, "OMP_NUM_THREADS": "1"}
    run = subprocess.run(command, env=environment, capture_output=True, timeout=300)
    if not output.exists():
        raise RuntimeError(f"{command[0]} developed nothing: {run.stdout + run.stderr!r}")
    return np.atleast_3d(linearize(tifffile.imread(output) / 65535, "srgb")).astype(float)


def colour_error(developed: Picture, original: Picture) -> float:
    """The largest relative difference between the means of a colour."""
    return float(np.abs(developed.mean(axis=(0, 1)) / original.mean(axis=(0, 1)) - 1).max())


def sampled(rgb: Picture, layout: Layout) -> Picture:
    """What a sensor of this layout sees of an RGB picture."""
    seen = np.empty(rgb.shape[:2])
    for name, index in layout.sites():
        seen[index] = rgb[index].mean(axis=2) if name == "Y" else rgb[index][:, :, "RGB".index(name[0])]
    return seen


def kodak_gain(picture: Picture, layout: Layout, folder: Path, seed: int = 0) -> tuple[float, float]:
    """The dB that a denoised DNG gains over its source, and its mean level over the source's."""
    light = linearize(picture, "srgb")
    clean = sampled(light if layout == MONOCHROME else light @ CROSSTALK.T * SENSITIVITY, layout)
    noisy = np.round(add_noise(clean.astype(np.float32), KODAK_NOISE, seed) * 16383) / 16383
    source, target = folder / "noisy.dng", folder / "denoised.dng"
    save(source, Frame(noisy.astype(np.float32), layout, white_level=16383, quantized=True))
    process_file(source, target, Settings())
    with rawpy.imread(str(target)) as raw:
        black = raw.black_level_per_channel[0]
        result = (raw.raw_image_visible.astype(float) - black) / (raw.white_level - black)
    return psnr(result, clean) - psnr(noisy, clean), result.mean() / noisy.mean()


def written_unfiltered(source: Path) -> Path:
    """The DNG that a result with the source's own samples makes, beside it."""
    target = source.with_name(f"{source.stem}.denoised.dng")
    save(target, replace(read(source), record=Record("denoised", {})))
    return target


def chart_view(path: Path, converter: str) -> tuple[Picture, Picture]:
    """A chart's grey in each colour, and the edges of its square as shares of the picture's sides."""
    if converter == "LibRaw":
        developed = by_libraw(path)[::3, ::3]
    else:
        developed = {"darktable": by_darktable, "RawTherapee": by_rawtherapee}[converter](path, width=1000)
    height, width = developed.shape[:2]
    grey = developed[6 * height // 10 : 9 * height // 10, 6 * width // 10 : 9 * width // 10].mean(axis=(0, 1))
    bright = developed[:, :, 1] > 2 * grey[1]
    edges = [np.flatnonzero(bright.mean(axis) > 0.1)[[0, -1]] / bright.shape[1 - axis] for axis in (0, 1)]
    return grey, np.ravel(edges)


def cameras() -> Iterator[dict[str, str]]:
    """Source beside DNG, by camera

    Full-size raws in their makers' formats, constructed under real cameras' names, show a grey field with
    a bright square. Each converter develops the source and its DNG. The first figure is the DNG's grey over
    the source's, in the worst colour. The second is the most that an edge of the square moves, as a share of
    the side.
    """
    with tempfile.TemporaryDirectory() as folder:
        for name, build in CAMERAS.items():
            source, row = Path(folder, name), {"Camera": name}
            source.write_bytes(build())
            target = written_unfiltered(source)
            for converter in "LibRaw", "darktable", "RawTherapee":
                (grey, edges), (ours, moved) = (chart_view(path, converter) for path in (source, target))
                row[converter] = f"{max(ours / grey - 1, key=abs):+.1%}, {np.abs(moved - edges).max():.1%}"
            yield row


def mean_colour() -> Iterator[dict[str, str]]:
    """Mean colour of a denoised DNG

    Each raw is denoised to a DNG with its own estimate. LibRaw develops both, linear, with the camera's
    white balance and no automatic brightness, to sRGB and in the camera's own colours. The error is that of
    the worst colour. LibRaw cuts values off at zero, which makes the noisy original too bright where a
    colour is near black; "At zero" is the share of the original's sRGB values that it cut.
    """
    sources = sorted(path for path in data_path("raws").iterdir() if path.is_file())
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "denoised.dng")
        for source in [*sources, data_path("raws/burst_imx296/00.dng")]:
            row = {"Raw": source.relative_to(data_path("raws")).as_posix()}
            try:
                process_file(source, target, Settings())
            except ClipdenoiseError:
                yield row | {"Camera colours": "refused", "sRGB": "", "At zero": ""}
                continue
            for column, space in ("Camera colours", "raw"), ("sRGB", "sRGB"):
                developed, original = (
                    by_libraw(path, half_size=False, space=space) for path in (target, source)
                )
                row[column] = f"{colour_error(developed, original):.2%}"
            yield row | {"At zero": f"{np.mean(original == 0):.0%}"}


def kodak_layouts() -> Iterator[dict[str, str]]:
    """From DNG to DNG, by kind of sensor

    The Kodak pictures in linear light, as a typical sensor's colour filters see them, with a = 0.003 and
    b = 0.0002, clipped, as 14-bit DNGs. The noise is estimated, and LibRaw reads the result. The gain is the
    mean over the pictures. The level is the result's mean over the source's, at the worst picture.
    """
    kodak = pictures("pictures/kodak")
    with tempfile.TemporaryDirectory() as folder:
        for name, layout in LAYOUTS.items():
            gains, levels = np.transpose(
                [kodak_gain(rgb, layout, Path(folder), n) for n, rgb in enumerate(kodak)]
            )
            yield {
                "Sensor": name,
                "Gain": f"{gains.mean():.2f} dB",
                "Level": f"{max(levels - 1, key=abs):+.2%}",
            }


BENCHMARKS = [cameras, mean_colour, kodak_layouts]
