"""The progress bar, which only a terminal gets."""

import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress


class Bar:
    def __init__(self, *, wanted: bool) -> None:
        self.shown = wanted and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._progress: Progress | None = None

    def show(self, title: str, fraction: float, remark: str) -> None:
        if not self.shown:
            return
        # Made at the first news, so that importing rich delays no worker.
        self._progress = self._progress or _progress()
        self._progress.update(
            self._progress.task_ids[0], description=title, completed=fraction, remark=remark
        )
        self._progress.start()

    def close(self) -> None:
        """Take it off the screen, as before printing a line. The next `show` puts it back."""
        if self._progress:
            self._progress.stop()


def _progress() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn

    progress = Progress(
        SpinnerColumn("line"),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[remark]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    progress.add_task("", total=1, remark="")
    return progress
