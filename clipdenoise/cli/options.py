"""Each option that commands share, declared once. Its name is the field of `Settings` that it fills."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from clipdenoise import __version__
from clipdenoise.io.formats import WRITTEN
from clipdenoise.settings import FILTERS, HIGHLIGHTS, PRESETS, SIDECARS, SPECTRA, UNITS, check_noise

F = TypeVar("F", bound=Callable[..., Any])


def together(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


class _Path(click.Path):
    """Completed by the shell, but checked by us, so that one bad input does not stop the others."""

    def __init__(self, kind: type = Path) -> None:
        super().__init__()
        self.kind = kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "":  # An unset shell variable must not come to mean the working folder.
            self.fail("the name is empty", param, ctx)
        return self.kind(value)


class FileEndingIn(_Path):
    def __init__(self, *suffixes: str) -> None:
        super().__init__()
        self.suffixes = suffixes

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if Path(value).suffix.lower() not in self.suffixes or str(value).endswith("/"):
            self.fail(f"{value} must end in {' or '.join(self.suffixes)}", param, ctx)
        return Path(value)


PATH = _Path()


def finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text} is not a finite number")
    return number


def _headroom(text: str) -> float:
    if not 0 <= (ev := finite(text)) <= 8:
        raise ValueError(f"it lies between 0 and 8 EV, and {text} does not")
    return ev


def _gain(text: str) -> float:
    if not 1e-9 <= (gain := finite(text)) <= 1e9:
        raise ValueError(f"it is a positive number of DN per electron, such as 2.1, and {text} is not")
    return gain


def _read_noise(text: str) -> float:
    if not 0 <= (electrons := finite(text)) <= 1e9:
        raise ValueError(f"it is a sigma in electrons, such as 1.6, and {text} is not")
    return electrons


def _noise(text: str) -> tuple[float, float]:
    try:
        a, b = map(float, text.split(","))
    except ValueError:
        raise ValueError(f"{text!r} is not two numbers A,B such as 0.004,0.0004") from None
    check_noise((a, b))
    return a, b


def _response(text: str) -> str | float | Path:
    if text.lower() == "srgb":
        return "srgb"
    try:
        gamma = float(text)
    except ValueError:
        if not Path(text).exists():
            raise ValueError(f"{text!r} is neither srgb, nor a gamma, nor a table's file") from None
        return Path(text)
    if not 0.1 <= gamma <= 10:
        raise ValueError(f"a gamma lies between 0.1 and 10, as 2.2 does, and {text} does not")
    return gamma


def _filter(text: str) -> str:
    if text not in FILTERS and ":" not in text:
        raise ValueError(f"{text!r} is not one of {', '.join(FILTERS)}, nor MODULE:FUNCTION")
    return text


def noise(text: str, *, required: bool = False) -> Callable[[F], F]:
    return click.option("--noise", type=_noise, metavar="A,B", required=required, help=text)


def cfa(text: str) -> Callable[[F], F]:
    return click.option("--cfa", metavar="PATTERN", help=text)


inputs = click.argument("inputs", nargs=-1, required=True, type=PATH, metavar="INPUT...")

recursive = click.option("-r", "--recursive", is_flag=True, help="Include subfolders.")

overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace existing files, even those of other programs."
)

threads = click.option("--threads", type=int, metavar="N", help="Use at most N cores.  [default: all]")

dims = click.option(
    "--dims",
    type=click.Choice([2, 3]),
    metavar="2|3",
    help="3 filters a movie or a z-stack along time and depth too.  [default: 2, each page alone]",
)

response = click.option(
    "--response",
    type=_response,
    metavar="srgb|GAMMA|TABLE",
    help="The tone curve to undo, for a picture that is not linear.",
)

reading = together(
    click.option("--black-level", type=finite, metavar="DN", help="Override the file's black level."),
    click.option(
        "--white-level", type=finite, metavar="DN", help="Override the file's white level, and clip there."
    ),
    cfa("The colour filter pattern of a TIFF, FITS or PNG mosaic, such as RGGB."),
    response,
    click.option(
        "--darks",
        type=PATH,
        metavar="PATH",
        help="Dark frames, as a stack or a folder: correct each pixel's offset and read noise.",
    ),
    click.option("--keep-hot-pixels", is_flag=True, help="Do not correct a raw's hot and dead pixels."),
    click.option(
        "--spectrum",
        type=click.Choice(SPECTRA),
        default="auto",
        help="Treat the noise as white, as spatially correlated, or as measured.  [default: auto]",
    ),
)

printing = together(
    click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each input."),
    click.option("-q", "--quiet", is_flag=True, help="Print no progress, warnings or tips."),
    click.option("-v", "--verbose", is_flag=True, help="Print times, and the libraries' own messages."),
    click.version_option(__version__, message="clipdenoise %(version)s"),
)

processing = together(
    inputs,
    click.option(
        "-o",
        "--output",
        type=_Path(str),  # A Path would drop the slash that marks a folder.
        metavar="OUT",
        help="A .tif, .ome.tif, .dng or .fits file, or a folder/.  [default: beside the input]",
    ),
    click.option(
        "--format",
        "file_format",
        type=click.Choice(list(WRITTEN), case_sensitive=False),
        help="The output format, if OUT is a folder or is not given.  [default: tiff, but fits for FITS]",
    ),
    click.option(
        "--channels",
        metavar="WHICH",
        help="What a TIFF holds: green, all, mosaic, or planes such as G1 or R,B.  [default: green]",
    ),
    noise("Use the variance A*y + B, for y from 0 (black) to 1 (white), in place of the estimate."),
    click.option(
        "--gain",
        type=_gain,
        metavar="DN_PER_ELECTRON",
        help="Use a data sheet's model, with --read-noise. Give its offset as --black-level.",
    ),
    click.option("--read-noise", type=_read_noise, metavar="ELECTRONS", help="The read noise, for --gain."),
    click.option("--profile", type=PATH, metavar="FILE", help="Use a model saved by `estimate -o`."),
    click.option(
        "--filter",
        type=_filter,
        default="bm3d",
        metavar="NAME",
        shell_complete=lambda context, option, start: [name for name in FILTERS if name.startswith(start)],
        help=f"{', '.join(FILTERS)}, or your own MODULE:FUNCTION.  [default: bm3d]",
    ),
    click.option(
        "--preset",
        type=click.Choice(PRESETS),
        default="standard",
        help="fast takes half the time, and best several times as long.  [default: standard]",
    ),
    click.option(
        "--strength",
        type=float,
        default=1.0,
        metavar="X",
        help="Assume X times the measured noise. For a lighter look use --keep-grain.  [default: 1]",
    ),
    click.option(
        "--no-refine",
        "refine",
        flag_value=False,
        default=True,
        help="Use BM3D alone, without the neural network.",
    ),
    click.option(
        "--keep-grain",
        type=float,
        default=0.0,
        metavar="X",
        help="Keep this fraction of the noise as grain, such as 0.3, for a less smooth look.",
    ),
    click.option(
        "--highlights",
        type=click.Choice(HIGHLIGHTS),
        default="rebuild",
        help="rebuild infers clipped colours from the others; bound leaves them flat.  [default: rebuild]",
    ),
    click.option(
        "--units",
        type=click.Choice(UNITS, case_sensitive=False),
        help="Values from 0 to 1, or in the input's own units.  [default: normalized, but dn for FITS]",
    ),
    click.option(
        "--headroom",
        type=_headroom,
        metavar="EV",
        help="Give every DNG this range above the input's white level.  [default: what each needs]",
    ),
    click.option(
        "--sidecar",
        type=click.Choice(SIDECARS, case_sensitive=False),
        help="Also write the sidecar with which this converter opens a DNG at the original brightness.",
    ),
    click.option("--strip", is_flag=True, help="Leave out GPS, owner, serial numbers and the maker note."),
    reading,
    click.option(
        "--preview",
        type=_Path(str),
        metavar="FILE",
        help="Draw before and after, as a .png file, or one for each input in a folder/.",
    ),
    click.option(
        "--mask",
        type=FileEndingIn(".png", ".tif", ".tiff"),
        metavar="FILE",
        help="Mark the saturated and the reconstructed samples (PNG or TIFF).",
    ),
    click.option(
        "--noise-map",
        type=FileEndingIn(*WRITTEN["tiff"].suffixes, *WRITTEN["fits"].suffixes),
        metavar="FILE",
        help="Write the input's sigma at each sample, for error bars (TIFF or FITS).",
    ),
    recursive,
    overwrite,
    threads,
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster of this scheduler."),
    printing,
)
