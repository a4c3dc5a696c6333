"""The program's commands, and how each way of ending is reported."""

import glob
import os
import sys
from collections.abc import Iterator, Sequence

import click

from clipdenoise import __version__
from clipdenoise.cli.declip import declip
from clipdenoise.cli.denoise import denoise
from clipdenoise.cli.estimate import estimate
from clipdenoise.cli.lines import complain
from clipdenoise.cli.merge import merge
from clipdenoise.cli.simulate import simulate
from clipdenoise.errors import ClipdenoiseError, UsageError


@click.group(
    commands=[estimate, denoise, declip, merge, simulate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="clipdenoise %(version)s")
def program() -> None:
    """Measure a camera raw's noise from that one file, remove it, and recover signal past the clip level.

    \b
    Examples:
      clipdenoise declip IMG_0001.CR2 -o IMG_0001.dng --sidecar darktable
      clipdenoise declip photos/ -o clean/ --format dng

    A .dng is a raw to develop as usual. Without one, the result is a float TIFF for measuring, which holds
    only a raw's green planes, at half size. Each command has its own -h, and --help for all options.
    """


def _expanded(words: Sequence[str]) -> Iterator[str]:
    """What Windows' shells leave to a program. click would also expand [ ], % and $, which names can hold."""
    for word in words:
        word = os.path.expanduser(word) if word[:2] in ("~", "~/", "~\\") else word
        is_pattern = "*" in word or "?" in word
        yield from (is_pattern and glob.glob(word.replace("[", "[[]"), recursive=True)) or [word]


def exit_status(arguments: Sequence[str] | None) -> int:
    if arguments is None and sys.platform == "win32":
        arguments = list(_expanded(sys.argv[1:]))
    try:
        return program.main(arguments, prog_name="clipdenoise", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "clipdenoise"
        complain(f"{error.format_message().rstrip('.')} (see {command} --help)")
        return 2
    except ClipdenoiseError as error:
        complain(str(error))
        return 2 if isinstance(error, UsageError) else 1
    except (click.Abort, KeyboardInterrupt):
        complain("interrupted; finished results are kept, and a folder run goes on from them")
        return 130
    except OSError as error:  # As when stdout is a file on a full disk.
        complain(f"{error.filename or 'the run stopped'}: {error.strerror or error}")
        return 1
