"""What the local and the cluster executor have in common: how a job is tried, and how it ends."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from clipdenoise.batch.jobs import Facts, Job
from clipdenoise.batch.worker import CrashError, Listener, Worker
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.output import sweep


@dataclass(frozen=True)
class Outcome:
    status: Literal["done", "skipped", "failed"]
    facts: Facts = field(default_factory=dict)
    error: ClipdenoiseError | None = None
    seconds: float = 0.0


class Event(NamedTuple):
    """News of the job with this number: "progress" with a fraction, "compiling", or its "outcome"."""

    number: int
    kind: str
    value: Any


def attempt(job: Job, worker: Worker, threads: int, listener: Listener | None = None) -> Outcome:
    """Run a job. Only a crash is raised, since only a crash is worth another try."""
    if job.problem:
        return Outcome("failed", error=ClipdenoiseError(job.problem))
    start = time.monotonic()
    try:
        facts = worker.call(job.run, threads, listener=listener)
    except CrashError:
        raise
    except ClipdenoiseError as error:
        return Outcome("failed", error=error.with_traceback(None), seconds=time.monotonic() - start)
    return Outcome(facts.pop("status", "done"), facts, seconds=time.monotonic() - start)


@contextmanager
def tidy(jobs: Iterable[Job]) -> Iterator[None]:
    """Clear away the temporary files of dead runs first, and those of our own lost workers last."""
    folders = {path.parent for job in jobs for path in job.outputs}
    try:
        for folder in folders:
            sweep(folder)
        yield
    finally:
        for folder in folders:
            sweep(folder)
