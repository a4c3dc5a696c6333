from typing import Any

import click

from clipdenoise.cli import options
from clipdenoise.cli.help import Grouped


@click.command(cls=Grouped, short_help="Remove the noise.")
@click.option("--declip", is_flag=True, help="Also recover clipped highlights.")
@options.dims
@options.processing
def denoise(**chosen: Any) -> int:
    """Measure the noise of each INPUT and remove it.

    INPUT is a camera raw, a TIFF, a FITS, a PNG, or a folder of them. A .dng output is a raw to develop as
    usual. By default the result is NAME.denoised.tif, a float TIFF for measuring: of a raw, the green planes
    at half size. A folder run skips the results that are up to date.

    \b
    Examples:
      clipdenoise denoise IMG_0001.CR2 -o IMG_0001.dng
      clipdenoise denoise photos/ --recursive -o clean/ --format dng
    """
    from clipdenoise.cli import runs

    return runs.process(declip_only=False, **chosen)
