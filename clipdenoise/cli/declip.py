from typing import Any

import click

from clipdenoise.cli import options
from clipdenoise.cli.help import Grouped


@click.command(cls=Grouped, short_help="Remove the noise and recover signal past the clip level.")
@options.dims
@options.processing
def declip(**chosen: Any) -> int:
    """Recover signal past the clip level, and reconstruct clipped colours from the others.

    A camera raw is denoised first. A TIFF, FITS or PNG must be denoised already: by `denoise`, which
    stores its noise model in the file, or by another program, with --noise or --profile given here.
    The result is NAME.declipped.tif unless -o says otherwise. INPUT may be a folder.

    \b
    Examples:
      clipdenoise declip IMG_0001.CR2 --preview look.png
      clipdenoise declip IMG_0002.denoised.tif
    """
    from clipdenoise.cli import runs

    return runs.process(declip_only=True, declip=True, **chosen)
