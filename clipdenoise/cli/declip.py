from typing import Any

import click

from clipdenoise.cli import options
from clipdenoise.cli.help import Grouped


@click.command(cls=Grouped, short_help="Remove the noise and recover clipped highlights.")
@options.dims
@options.processing
def declip(**chosen: Any) -> int:
    """Denoise a camera raw, and recover its clipped highlights.

    INPUT is a raw or a folder. A .dng output is a raw to develop as usual. By default the result is
    NAME.declipped.tif, a float TIFF of the green planes at half size, for measuring.

    A TIFF, FITS or PNG is not denoised here. It must come from `denoise`, or from another program with its
    noise given as --noise or --profile. For a noisy one, use `denoise --declip`.

    \b
    Examples:
      clipdenoise declip IMG_0001.CR2 -o IMG_0001.dng --sidecar darktable
      clipdenoise declip photos/ -o clean/ --format dng --preview previews/
      clipdenoise declip IMG_0002.denoised.tif
    """
    from clipdenoise.cli import runs

    return runs.process(declip_only=True, declip=True, **chosen)
