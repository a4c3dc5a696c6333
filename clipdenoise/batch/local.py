"""Jobs on this machine's cores.

Files side by side use cores better than threads within a file do, because one file's decoding
and writing then overlap with another's filtering. So there is a worker a core, as memory allows.
"""

import queue
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import partial

from clipdenoise.batch.jobs import Job
from clipdenoise.batch.running import Event, Outcome, attempt, tidy
from clipdenoise.batch.worker import CrashError, Listener, Worker
from clipdenoise.runtime.machine import memory_bytes, thread_count

#: Room for a worker with a photo of 60 megapixels.
WORKER_BYTES = 2 << 30


def run_locally(jobs: Sequence[Job], first: Worker, threads: int | None) -> Generator[Event, None, None]:
    """Yield the jobs' events as they happen. Closing the generator kills the workers."""
    cores = thread_count(threads)
    shares = share_cores(cores, sum(not job.problem for job in jobs), memory_bytes())
    workers = [first, *(Worker(verbose=first.verbose, bounded=first.bounded) for _ in shares[1:])]
    waiting = deque(enumerate(jobs))
    events: queue.SimpleQueue[Event | Exception] = queue.SimpleQueue()

    def report(number: int, kind: str, value: object) -> None:
        events.put(Event(number, kind, value))

    def work(worker: Worker, share: int) -> None:
        try:
            while (taken := _take(waiting)) is not None:
                number, job = taken
                report(number, "progress", 0.0)
                # The last files take up the cores that fall idle, unless some are to be left free.
                spread = len(waiting) < len(workers) - 1 and cores >= thread_count(None)
                threads = min(2 * share, cores) if spread else share
                report(number, "outcome", _twice(job, worker, threads, partial(report, number)))
        except Exception as error:
            events.put(error)
        finally:
            worker.close()

    with tidy(jobs):
        try:
            for pair in zip(workers, shares, strict=True):
                threading.Thread(target=work, args=pair, daemon=True).start()
            unfinished = len(jobs)
            while unfinished:
                try:
                    event = events.get(timeout=0.25)  # On Windows, Ctrl-C cannot break an endless wait.
                except queue.Empty:
                    continue
                if isinstance(event, Exception):
                    raise event
                unfinished -= event.kind == "outcome"
                yield event
        finally:
            waiting.clear()
            for worker in workers:
                worker.close()


def share_cores(cores: int, files: int, memory: int) -> list[int]:
    """The threads of each worker."""
    workers = max(1, min(cores, files, memory // WORKER_BYTES))
    return [len(range(worker, cores, workers)) for worker in range(workers)]


def _take(waiting: deque[tuple[int, Job]]) -> tuple[int, Job] | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _twice(job: Job, worker: Worker, threads: int, listener: Listener) -> Outcome:
    # A crash may be the late doing of an earlier file, so it counts only in a fresh process.
    with suppress(CrashError):
        return attempt(job, worker, threads, listener)
    try:
        return attempt(job, worker, threads, listener)
    except CrashError as error:
        return Outcome("failed", error=error)
