"""The command line. It parses, plans and prints; the work and the heavy imports are the workers'."""

import io
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NoReturn

from clipdenoise.batch.worker import head_start


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A console may lack a name's letters.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    words = sys.argv[1:] if arguments is None else arguments
    try:
        # The first worker starts up while this process does. A wrong guess only loses that.
        with head_start() if len(words) > 1 and not {"-h", "--help"} & {*words} else nullcontext():
            from clipdenoise.cli.program import exit_status

            sys.exit(exit_status(arguments))
    finally:
        signal.signal(signal.SIGTERM, previous)
