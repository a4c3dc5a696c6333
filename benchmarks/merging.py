"""What merging gains on bursts, brackets and a night's frames, and what it costs."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter
from scipy.optimize import curve_fit

import clipdenoise
from benchmarks.bursts import HIGH_ISO, LOW_ISO, SQUARE, exposed, hdr_scene, photograph, random_burst, views
from benchmarks.cases import Picture
from benchmarks.data import MissingError, data_path, psnr
from benchmarks.running import run_command
from benchmarks.sensors import LAYOUTS
from benchmarks.speed import write_photo
from clipdenoise.frame import Frame
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise

KODAK = [f"pictures/kodak/kodim{number:02}.png" for number in (1, 3, 5, 7, 8, 11)]


def alone(frame: Frame) -> Picture:
    return clipdenoise.declip(clipdenoise.denoise(frame)).data


def _spread(values: Picture, worst: np.ufunc = np.minimum, digits: int = 2) -> str:
    return f"{np.mean(values):.{digits}f} ({worst.reduce(values):.{digits}f})"


def bursts() -> Iterator[dict[str, str]]:
    """Bursts of eight frames

    dB over `declip` of the first frame, as the mean over six Kodak pictures, and the worst in brackets. The
    noise is a = 0.004, b = 0.0004, and is estimated. Hand-held frames move by up to 10 pixels and half a
    degree, and a square moves through them by 14 pixels a frame. The last row is over the plain mean,
    denoised.
    """
    kinds = {
        "Hand-held": ("RGGB", {"speed": 14}),
        "With 4 pixels of perspective and of parallax": (
            "RGGB",
            {"speed": 14, "perspective": 4, "parallax": 4},
        ),
        **{name: (name, {"speed": 14}) for name in ("X-Trans", "mono", "RGB")},
        "Tripod": ("RGGB", {"shift": 0, "degrees": 0}),
    }
    for kind, (layout, motion) in kinds.items():
        gains = []
        for seed, name in enumerate(KODAK):
            frames, truth = exposed(
                views(photograph(name), 8, seed, **motion), HIGH_ISO, LAYOUTS[layout], seed=seed
            )
            mean = replace(frames[0], data=np.mean([each.data for each in frames], 0))
            merged, base = clipdenoise.merge(frames).data, alone(mean if kind == "Tripod" else frames[0])
            gains.append(
                [psnr(merged[at], truth[at]) - psnr(base[at], truth[at]) for at in (np.s_[:], SQUARE)]
            )
        whole, square = np.transpose(gains)
        yield {
            "Burst": kind,
            "Whole frame": _spread(whole),
            "What moves": _spread(square) if "speed" in motion else "",
        }


def bracket_errors(name: str, exposures: list[float], seed: int = 0) -> list[float]:
    """In the highlights and in the shadows, over those of the first frame alone."""
    frames, truth = exposed(
        views(hdr_scene(name), len(exposures), seed, speed=14), LOW_ISO, exposures=exposures, seed=seed
    )
    stops = [
        np.log2(each.clip(1e-4) / truth.clip(1e-4))
        for each in (clipdenoise.merge(frames).data, alone(frames[0]))
    ]
    ranges = [(truth > low) & (truth < high) for low, high in ((1, 0.875 / min(exposures)), (0.002, 0.05))]
    return [
        float(np.std(stops[0][at], mean=0) / np.std(stops[1][at], mean=0)) if at.sum() > 1000 else np.nan
        for at in ranges
    ]


def brackets() -> Iterator[dict[str, str]]:
    """Hand-held brackets

    The RMS error in stops, over that of `declip` on the first frame: the mean over the seven HDR scenes, and
    the worst in brackets. Highlights run from its clip level to near that of the shortest frame, and shadows
    from 0.002 to 0.05. The frames move as in a burst, and so does the square.
    """
    names = [f"hdr/{path.name}" for path in sorted(data_path("hdr").glob("*.hdr"))]
    for stops in [0, -3, 2], [0, -2, -4, 2]:
        errors = [bracket_errors(name, [2.0**ev for ev in stops], seed) for seed, name in enumerate(names)]
        high, low = (_spread(each[np.isfinite(each)], np.maximum) for each in np.transpose(errors))
        yield {"Exposures, in EV": ", ".join(map(str, stops)), "Highlights": high, "Shadows": low}


def phone_gain(result: Picture) -> float:
    """In dB over the first frame. The product with two independent means leaves out their own noise."""
    noisy, first, second = (
        clipdenoise.read(data_path(f"phone/{name}.tif"), cfa="GRBG").data.astype(float)
        for name in ("burst/0", "burst_mean_a", "burst_mean_b")
    )
    dark = np.pad(uniform_filter(first + second, 7)[40:-40, 40:-40] < 0.2, 40)
    before, after = (((each - first) * (each - second))[dark].mean() for each in (noisy, result))
    return float(10 * np.log10(before / after))


def sweep_gain(seed: int, photographs: list[Picture]) -> tuple[float, str]:
    """NaN if it is refused."""
    frames, truth, words = random_burst(seed, photographs)
    try:
        merged, single = (
            psnr(each.clip(max=1), truth.clip(max=1))
            for each in (clipdenoise.merge(frames).data, alone(frames[0]))
        )
    except clipdenoise.ClipdenoiseError as error:
        return np.nan, f"{words} ({error})"
    return merged - single, words


def random_bursts() -> Iterator[dict[str, str]]:
    """Random bursts

    dB over `declip` of the first frame, up to its clip level, for 120 bursts of 2 to 8 frames: any layout,
    100 to 30,000 electrons, from 6 stops under to 1 over, still or hand-held, with flicker or within 3 stops,
    with and without metadata and a moving square. The noise is estimated.
    """
    photographs = [photograph(name) for name in KODAK]
    gains, words = zip(*(sweep_gain(seed, photographs) for seed in range(1000, 1120)), strict=True)
    yield {
        "Mean": f"{np.nanmean(gains):.2f}",
        "Lose over 0.3 dB": str(np.sum(np.less(gains, -0.3))),
        "Refused": str(np.isnan(gains).sum()),
        "Worst": f"{np.nanmin(gains):.2f} ({words[np.nanargmin(gains)]})",
    }


def _siril_stack(files: list[Path], folder: Path) -> Picture:
    """Demosaiced, registered on the first frame, and averaged with sigma clipping. Its green."""
    from astropy.io import fits

    if not shutil.which("siril-cli"):
        raise MissingError("Siril is not installed")
    for file in files:
        shutil.copyfile(file, folder / file.name)
    steps = (
        "convert sub -debayer -out=work",
        "cd work",
        "setfindstar 0.1 0.1",
        "setref sub_ 1",
        "register sub_ -transf=affine -minpairs=4",
        "stack r_sub_ rej 3 3 -norm=add -out=stack",
    )
    (folder / "script").write_text("\n".join(["requires 1.0.0", *steps, ""]))
    subprocess.run(["siril-cli", "-d", folder, "-s", folder / "script"], check=True, capture_output=True)
    return fits.getdata(folder / "work" / "stack.fit")[1].astype(float)


def _star(at: tuple[Picture, Picture], peak: float, row: float, column: float, sigma: float) -> Picture:
    return peak * np.exp(-((at[0] - row) ** 2 + (at[1] - column) ** 2) / (2 * sigma**2))


def sky_and_stars(picture: Picture, sites: Picture, stars: Picture) -> tuple[float, float, float]:
    """At these `sites`: the sky's noise, in one sample and in 8 x 8, over the stars' flux; and their FWHM."""
    light = picture - gaussian_filter(
        np.minimum(picture, np.quantile(picture[sites], 0.99)) * sites, 16
    ) / gaussian_filter(1.0 * sites, 16)
    fits, (y, x) = [], np.mgrid[-8:9, -8:9]
    for row, column in stars:
        window = np.s_[row - 8 : row + 9, column - 8 : column + 9]
        values, at = light[window][sites[window]], (y[sites[window]], x[sites[window]])
        fits.append((values.sum(), abs(curve_fit(_star, at, values, (values.max(), 0, 0, 2))[0][3])))
    inner, (flux, width) = np.s_[64:-64, 64:-64], np.mean(fits, 0)
    noises = (
        1.4826 * np.median(np.abs(each - np.median(each)))
        for each in (light[inner][sites[inner]], uniform_filter(light * sites, 8)[inner])
    )
    return *(each / flux for each in noises), 2.355 * width


def real_bursts() -> Iterator[dict[str, str]]:
    """Real frames

    The phone: dB over the noisy first frame in the shadows, with `--no-declip`, against means of four further
    frames. The telescope: eight frames with `--no-denoise`, over Siril's registered stack of them, at the
    green sites. The noise is relative to the flux of the ten brightest stars that do not clip, whose width is
    fitted.
    """
    phone = [data_path(f"phone/burst/{number}.tif") for number in range(5)]
    single, merged = (
        clipdenoise.denoise(clipdenoise.read(phone[0], cfa="GRBG")),
        clipdenoise.merge(phone, cfa="GRBG", declip=False),
    )
    for name, result in ("one frame", single), ("five frames", merged):
        yield {"Measure": f"Phone, {name}", "Result": f"{phone_gain(result.data):.2f} dB"}
    files = sorted(data_path("astro/subs").iterdir())
    merged = clipdenoise.merge(files, denoise=False)
    sites = np.zeros(merged.data.shape, bool)
    for name, index in merged.layout.sites():
        sites[index] = name[0] == "G"
    smooth = np.pad(gaussian_filter(merged.data, 2)[40:-40, 40:-40], 40)
    stars = np.argwhere((smooth == maximum_filter(smooth, 21)) & (maximum_filter(merged.data, 9) < 0.9))
    stars = stars[np.argsort(-smooth[*stars.T])[:10]]
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = (
            sky_and_stars(each, sites, stars)
            for each in (merged.data.astype(float), _siril_stack(files, Path(folder)))
        )
    for name, own, peer in zip(
        ("noise of a sample", "noise of 8 x 8 pixels", "width of stars"), ours, theirs, strict=True
    ):
        yield {"Measure": f"Telescope, {name}", "Result": f"{own / peer:.2f} of Siril's"}


def merging_cost() -> Iterator[dict[str, str]]:
    """What merging costs

    Hand-held frames of 24 MP with a tenth clipped, from DNG to DNG on all cores, beside `declip` of one.
    """
    with tempfile.TemporaryDirectory() as name:
        folder, model = Path(name), NoiseModel(0.001, 1e-5, -0.03, 1)
        write_photo(folder / "scene.dng", 6040, 4040)
        scene = clipdenoise.denoise(clipdenoise.read(folder / "scene.dng"), preset="fast")
        for number in range(8):
            data = add_noise(scene.data[4 * number :, 2 * number :][:4000, :6000], model, number)
            clipdenoise.write(folder / f"{number}.dng", replace(scene, data=data, record=None))
        del scene
        files = [folder / f"{number}.dng" for number in range(8)]
        for number in range(8, 80):
            files.append(folder / f"{number}.dng")
            files[-1].hardlink_to(files[number % 8])
        run_command("merge", *files[:2], "-o", folder / "out.dng")  # Compiles.
        one = run_command("declip", files[0], "-o", folder / "out.dng", watch_memory=True)
        for count in 1, 8, 80:
            cost = (
                run_command("merge", *files[:count], "-o", folder / "out.dng", watch_memory=True)
                if count > 1
                else one
            )
            yield {
                "Frames": str(count),
                "Time, over one": f"{cost.seconds / one.seconds:.1f}",
                "CPU time, over one": f"{cost.cpu_seconds / one.cpu_seconds:.1f}",
                "Memory": f"{cost.megabytes:.0f} MB",
            }


BENCHMARKS = [bursts, brackets, random_bursts, real_bursts, merging_cost]
