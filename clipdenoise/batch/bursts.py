"""Which inputs are merged together."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from clipdenoise.batch.child import start_reading
from clipdenoise.batch.inputs import Input
from clipdenoise.batch.worker import Worker
from clipdenoise.errors import ClipdenoiseError


def split_into_bursts(sources: Sequence[Input], gap: float, worker: Worker) -> list[list[Input]]:
    """Each folder's frames by time, cut where the camera paused for over `gap` seconds.

    A frame whose time cannot be read stands alone, with its problem.
    """
    bursts, timed = [], []
    for source in sources:
        try:
            if source.problem:
                raise ClipdenoiseError(source.problem)
            camera, start, seconds = worker.call(_timing, source.path)
            timed.append(((source.path.parent, camera), start, seconds, source))
        except ClipdenoiseError as error:
            bursts.append([replace(source, problem=str(error))])
    for _, shots in groupby(sorted(timed, key=lambda each: each[:2]), lambda each: each[0]):
        end = None
        for _, start, seconds, source in shots:
            if end is None or start - end > gap:
                bursts.append([])
            bursts[-1].append(source)
            end = start + seconds
    return sorted(bursts, key=lambda burst: burst[0].path)


def _timing(path: Path) -> tuple[str, float, float]:
    from clipdenoise.io.shots import read_shot

    start_reading(path)
    if (shot := read_shot(path)).time is None:
        raise ClipdenoiseError("it does not say when it was taken: name its burst's files, without --gap")
    return shot.camera, shot.time, shot.seconds
