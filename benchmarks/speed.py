"""Time and memory, beside peers in the same run."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import rawpy
import tifffile
from scipy.ndimage import zoom

import clipdenoise
from benchmarks.cases import CROSSTALK, SENSITIVITY, Picture, bayer
from benchmarks.data import SAMPLES, MissingError, pictures
from benchmarks.quality import grey_psnr, package_bm3d
from benchmarks.running import run_command
from clipdenoise.io.fields.tags import T
from clipdenoise.noise.model import NoiseModel
from clipdenoise.noise.response import linearize
from clipdenoise.settings import PRESETS
from clipdenoise.simulation.drawing import add_noise
from clipdenoise.simulation.files import BLACK, WHITE

SIGMA = 25 / 255
#: A filter's result, and the CPU seconds that it took.
Timed = Callable[[Picture, float], tuple[Picture, float]]
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}
PLAIN_CPU = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


def _timed(
    function: Callable[[Picture, float], Picture], noisy: Picture, sigma: float
) -> tuple[Picture, float]:
    start = time.process_time()
    return function(noisy, sigma), time.process_time() - start


def _vapoursynth(noisy: Picture, sigma: float) -> tuple[Picture, float]:
    if "VAPOURSYNTH_PYTHON" not in os.environ:
        raise MissingError("VAPOURSYNTH_PYTHON is not set")
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.npy"), Path(folder, "out.npy")
        np.save(files[0], noisy.astype(np.float32))
        script = Path(__file__).with_name("vapoursynth_peer.py")
        # It does its best when told of more noise than there is.
        seconds = subprocess.check_output(
            [os.environ["VAPOURSYNTH_PYTHON"], script, *files, str(1.4 * sigma)]
        )
        return np.load(files[1]), float(seconds)


def _large_picture() -> Picture:
    large = [each for each in pictures("pictures/set12") if len(each) == 512]
    clean = np.block([[large[(4 * row + column) % len(large)] for column in range(4)] for row in range(4)])
    return (clean + np.random.default_rng(0).normal(0, SIGMA, clean.shape)).astype(np.float32)


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def bm3d_filters() -> Iterator[dict[str, str]]:
    """BM3D beside other implementations

    Mean PSNR on Set12 with white noise of sigma 25/255. CPU time on 4.2 megapixels tiled from Set12,
    the median of five runs (one for the package), each filter with its default threads.
    """
    authors = partial(_timed, package_bm3d)
    filters: dict[str, Timed] = {"bm3d package": authors, "vapoursynth-bm3dcpu, defaults": _vapoursynth}
    filters |= {f"`{name}`": partial(_timed, partial(clipdenoise.bm3d, preset=name)) for name in PRESETS}
    large, package = _large_picture(), None
    for name, timed in filters.items():
        try:
            quality = grey_psnr(lambda noisy, sigma, timed=timed: timed(noisy, sigma)[0])
        except MissingError as missing:
            yield {
                "Filter": name,
                "PSNR, dB": f"skipped: {missing}",
                "CPU s/MP": "",
                "Package's CPU over it": "",
            }
            continue
        cost = median(timed(large, SIGMA)[1] for _ in range(1 if timed is authors else 5)) / large.size * 1e6
        package = cost if timed is authors else package
        yield {
            "Filter": name,
            "PSNR, dB": f"{quality:.2f}",
            "CPU s/MP": f"{cost:.3f}",
            "Package's CPU over it": f"{package / cost:.0f}" if package else "",
        }


def threads() -> Iterator[dict[str, str]]:
    """Threads

    Wall time of the `standard` filter on 16.8 megapixels, the median of five runs.
    """
    large = np.tile(_large_picture(), (2, 2))
    runs = [[_seconds(partial(clipdenoise.bm3d, large, SIGMA, threads=n)) for n in (1, 2)] for _ in range(5)]
    one, two = np.median(runs, 0)
    yield {"One thread, s": f"{one:.2f}", "Two threads, s": f"{two:.2f}", "Ratio": f"{one / two:.2f}"}


def _mosaic(width: int, height: int, scale: int) -> Picture:
    """In DN over black: the Kodak pictures at that scale, side by side, with a tenth of it clipped."""
    wide = [each for each in pictures("pictures/kodak") if each.shape[:2] == (512, 768)][:8]
    linear = (zoom(linearize(each, "srgb"), (scale, scale, 1), order=1) for each in wide)
    tiles = [bayer(each @ CROSSTALK.T * SENSITIVITY) for each in linear]
    light = np.block([tiles[row : row + 2] for row in range(0, 8, 2)]).astype(np.float32)
    # Each copy is moved down, since rows that repeat across the frame would pass for banding.
    light = np.hstack([np.roll(light, 202 * n, 0) for n in range(width // light.shape[1] + 1)])
    light = np.tile(light, (height // len(light) + 1, 1))[:height, :width]
    light /= np.quantile(light[::7, ::7], 0.9)
    span = WHITE - BLACK
    return np.rint(add_noise(light, NoiseModel(0.001, 1e-5, -BLACK / span, 1), out=light) * span)


def write_photo(path: Path, width: int, height: int) -> None:
    """Soft, and in our own tiles of lossless JPEG, which LibRaw decodes slowly."""
    like = clipdenoise.read(SAMPLES / "lamp.dng")
    clipdenoise.write(path, replace(like, data=_mosaic(width, height, 2) / (WHITE - BLACK), record=None))


def write_sharp_photo(path: Path, width: int, height: int) -> None:
    """Sharper than a camera's raw, and uncompressed."""
    tags = [
        (T.DNGVersion, "B", 4, (1, 4, 0, 0)),
        (T.CFARepeatPatternDim, "H", 2, (2, 2)),
        (T.CFAPattern, "B", 4, (0, 1, 1, 2)),
        (T.BlackLevel, "H", 1, BLACK),
        (T.WhiteLevel, "H", 1, WHITE),
        (T.ColorMatrix1, "2i", 9, [n for one in np.eye(3, dtype=int).flat for n in (one, 1)]),
        (T.AsShotNeutral, "2I", 3, [n for each in SENSITIVITY for n in (round(100 * each), 100)]),
    ]
    codes = (_mosaic(width, height, 1) + BLACK).astype(np.uint16)
    tifffile.imwrite(path, codes, photometric="cfa", metadata=None, extratags=tags)


FILES = {"soft, tiled": write_photo, "sharp, uncompressed": write_sharp_photo}


def _whole_runs(
    kind: str, width: int, height: int, runs: list[str], repeats: int
) -> Iterator[dict[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        raw, megapixels = Path(folder, "raw.dng"), width * height / 1e6
        FILES[kind](raw, width, height)
        run_command("declip", SAMPLES / "lamp.dng", "-o", Path(folder, "warm.dng"))

        def postprocess() -> float:
            with rawpy.imread(str(raw)) as opened:
                return _seconds(opened.postprocess)

        if repeats > 1:
            postprocess()
        for run in runs:
            name, *options = run.split()
            command = partial(run_command, "declip", raw, "-o", Path(folder, name), *options)
            watched = command(watch_memory=True)
            timed = command if repeats > 1 else lambda watched=watched: watched
            ours, theirs = np.median([(timed().seconds, postprocess()) for _ in range(repeats)], 0)
            yield {
                "File": f"{megapixels:.0f} MP, {kind}",
                "Options": f"`-o {run}`",
                "Seconds": f"{ours:.1f}",
                "`postprocess`, s": f"{theirs:.2f}",
                "Ratio": f"{ours / theirs:.2f}",
                "Peak MB": f"{watched.megabytes:.0f}",
                "s/MP": f"{ours / megapixels:.3f}",
                "MB/MP": f"{watched.megabytes / megapixels:.1f}",
            }


def whole_runs() -> Iterator[dict[str, str]]:
    """A whole run

    `clipdenoise declip`, from start-up to the written file, on Bayer DNGs tiled from photographs with a tenth
    clipped. The unit is rawpy's default `postprocess` of the same file, decoding included, warm and taking
    turns with ours. Medians of five, but one run at 240 MP. Memory is that of all processes.
    """
    soft, sharp = FILES
    yield from _whole_runs(sharp, 6000, 4000, ["out.tif", "out.dng", "out.tif --preset fast"], 5)
    yield from _whole_runs(soft, 6000, 4000, ["out.tif", "out.tif --preset fast"], 5)
    yield from _whole_runs(sharp, 1224, 816, ["out.tif"], 5)
    yield from _whole_runs(sharp, 18000, 13334, ["out.tif"], 1)


def instruction_sets() -> Iterator[dict[str, str]]:
    """Compiling, and older CPUs

    `declip` of a simulated raw, with Numba told to use fewer instructions. Compiling is how much longer a run
    takes with an empty cache.
    """
    with tempfile.TemporaryDirectory() as folder:
        raw, results = Path(folder, "raw.dng"), []
        run_command("simulate", "-o", raw, "--noise", "0.004,0.0001", "--size", "6000x4000")
        for name, cpu in {"This CPU": {}, "AVX2": AVX2, "SSE2": PLAIN_CPU}.items():
            cache, result = str(Path(folder, name)), Path(folder, name + ".tif")
            cold, *warm = (
                run_command("declip", raw, "-o", result, NUMBA_CACHE_DIR=cache, **cpu) for _ in range(4)
            )
            seconds = median(run.seconds for run in warm)
            results.append(clipdenoise.read(result).data)
            yield {
                "Instructions": name,
                "Compiling, s": f"{cold.seconds - seconds:.1f}",
                "24 MP, s": f"{seconds:.1f}",
                "Largest difference": f"{np.abs(results[-1] - results[0]).max():g}",
            }


BENCHMARKS = [bm3d_filters, threads, whole_runs, instruction_sets]
