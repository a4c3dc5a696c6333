from typing import Any

import click

from clipdenoise.cli import options
from clipdenoise.cli.help import Grouped


def _seconds(text: str) -> float:
    if (seconds := options.finite(text)) < 0:
        raise ValueError(f"a pause cannot be negative, as {text} is")
    return seconds


@click.command(cls=Grouped, short_help="Merge a burst, a bracket or a night's frames into one clean raw.")
@click.option(
    "--reference",
    type=options.PATH,
    metavar="FILE",
    help="The frame whose framing and exposure the result gets.  [default: the first]",
)
@click.option(
    "--gap",
    type=_seconds,
    metavar="SECONDS",
    help="Split the inputs into bursts wherever the camera paused for longer.",
)
@click.option("--no-denoise", "merge_only", is_flag=True, help="Stop after averaging the frames.")
@click.option("--no-declip", is_flag=True, help="Stop after denoising.")
@options.processing
def merge(*, no_declip: bool, **chosen: Any) -> int:
    """Align frames of one scene, average them, then denoise and declip the mean.

    INPUT is raws, TIFFs or FITS files, a folder of them, or one stack. They may be hand-held, and may differ
    in exposure. What moves comes from the reference. The result is REFERENCE.merged.dng for raws, unless -o
    says otherwise.

    \b
    Examples:
      clipdenoise merge IMG_0001.CR2 IMG_0002.CR2 -o merged.dng
      clipdenoise merge burst/ --no-denoise -o mean.fits
    """
    from clipdenoise.cli import runs

    return runs.process(
        declip_only=False, is_merge=True, declip=not (no_declip or chosen["merge_only"]), **chosen
    )
