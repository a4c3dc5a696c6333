"""What converters make of the DNGs."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rawpy
import tifffile

from benchmarks.cases import CROSSTALK, SENSITIVITY, Picture
from benchmarks.data import MissingError, data_path, pictures, psnr
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, RGGB, Frame, Layout
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.response import to_light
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


def by_libraw(path: Path, *, half_size: bool = True, space: str = "sRGB") -> Picture:
    """Linear, with nothing that adapts to the picture."""
    fixed = {"no_auto_bright": True, "adjust_maximum_thr": 0, "gamma": (1, 1), "output_bps": 16}
    with rawpy.imread(str(path)) as raw:
        colours = rawpy.ColorSpace[space]
        return raw.postprocess(use_camera_wb=True, half_size=half_size, output_color=colours, **fixed) / 65535


def by_darktable(path: Path) -> Picture:
    """Linear sRGB, with no tone curve."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "developed.tif")
        settings = ("plugins/darkroom/workflow=none", "plugins/imageio/format/tiff/bpp=16")
        core = ["--configdir", folder, "--cachedir", folder, "--library", ":memory:", "--disable-opencl"]
        options = [word for setting in settings for word in ("--conf", setting)]
        return _run(["darktable-cli", path.absolute(), output, "--core", *core, *options], output)


def by_rawtherapee(path: Path) -> Picture:
    """Linear sRGB, with no tone curve."""
    with tempfile.TemporaryDirectory() as folder:
        output, profile = Path(folder, "developed.tif"), Path(folder, "neutral.pp3")
        profile.write_text(RAWTHERAPEE_PROFILE)
        return _run(
            ["rawtherapee-cli", "-o", output, "-p", profile, "-t", "-b16", "-c", path.absolute()], output
        )


def _run(command: list[str | Path], output: Path) -> Picture:
    if shutil.which(command[0]) is None:
        raise MissingError(f"{command[0]} is not installed")
    homes = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME"), str(output.parent))
    environment = {**os.environ, **homes, "OMP_NUM_THREADS": "1"}
    run = subprocess.run(command, env=environment, capture_output=True, timeout=300)
    if not output.exists():
        raise RuntimeError(f"{command[0]} developed nothing: {run.stdout + run.stderr!r}")
    return np.atleast_3d(to_light(tifffile.imread(output) / 65535, "srgb")).astype(float)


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
    light = to_light(picture, "srgb")
    clean = sampled(light if layout == MONOCHROME else light @ CROSSTALK.T * SENSITIVITY, layout)
    noisy = np.round(add_noise(clean.astype(np.float32), KODAK_NOISE, seed) * 16383) / 16383
    source, target = folder / "noisy.dng", folder / "denoised.dng"
    save(source, Frame(noisy.astype(np.float32), layout, white_level=16383, quantized=True))
    process_file(source, target, Settings())
    with rawpy.imread(str(target)) as raw:
        black = raw.black_level_per_channel[0]
        result = (raw.raw_image_visible.astype(float) - black) / (raw.white_level - black)
    return psnr(result, clean) - psnr(noisy, clean), result.mean() / noisy.mean()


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
                yield row | {"Camera colours": "refused", "sRGB": "", "Target": "", "At zero": ""}
                continue
            for column, space in ("Camera colours", "raw"), ("sRGB", "sRGB"):
                developed, original = (
                    by_libraw(path, half_size=False, space=space) for path in (target, source)
                )
                row[column] = f"{colour_error(developed, original):.2%}"
            yield row | {"Target": "1%", "At zero": f"{np.mean(original == 0):.0%}"}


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
                "Target gain": "5 dB",
                "Level": f"{max(levels - 1, key=abs):+.2%}",
                "Target level": "±0.5%",
            }


BENCHMARKS = [mean_colour, kodak_layouts]
