"""Jobs on a Dask cluster whose workers see the same files as we do.

Dask places the tasks, and runs again those of a worker that it loses. Each of its threads hands
its tasks to a `Worker` of ours, so a bad file costs the cluster no worker and hangs no thread.
"""

import asyncio
import logging
import os
import queue
import threading
import uuid
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from clipdenoise import __version__
from clipdenoise.batch.jobs import Job
from clipdenoise.batch.outputs import nearest_existing
from clipdenoise.batch.running import Event, Outcome, attempt, tidy
from clipdenoise.batch.worker import CrashError, Worker
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.io.output import whole_file
from clipdenoise.runtime.extras import install_command

CONNECT_SECONDS = 5
#: How long a cluster may be without workers: at the start, and later, when they may be restarting.
FIRST_WORKER_SECONDS = 10
NO_WORKER_SECONDS = 60


@dataclass(frozen=True)
class _Run:
    name: str
    #: Where relative paths start.
    folder: str
    threads: int


class _Unwanted(Exception):
    """Makes `whole_file` discard its file."""


def check_installed() -> None:
    if find_spec("distributed") is None:
        raise UsageError(f"--scheduler needs the distributed package: run {install_command('distributed')}")


def run_on_cluster(jobs: Sequence[Job], address: str, threads: int | None) -> Generator[Event, None, None]:
    """Yield the jobs' outcomes as they come. Closing the generator stops the cluster's work on them."""
    run = _Run(uuid.uuid4().hex, os.getcwd(), threads or 1)
    with tidy(jobs), _connected(address) as client:
        _check_workers(client, [job for job in jobs if not job.problem])
        # Not pure: the same call must be made again when its files have changed.
        futures = client.map(partial(_task, run), jobs, key="clipdenoise", pure=False, retries=2)
        try:
            yield from _outcomes(client, futures)
        finally:
            with suppress(Exception):
                if client.status == "running":
                    client.cancel(futures)
                    client.run(_end_run, run.name, on_error="ignore", callback_timeout=2)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    # Dask logs tracebacks for what we report in a line.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.simplefilter("ignore", VersionMismatchWarning)
    try:
        asyncio.run(_knock(address))
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise UsageError(f"--scheduler {address} is no address ({error}): write tcp://HOST:PORT") from error
    except Exception as error:
        raise ClipdenoiseError(
            f"cannot reach a Dask scheduler at {address}: check the address, and that `dask scheduler` runs"
        ) from error
    try:
        yield client
    except OSError as error:
        raise _lost() from error
    finally:
        with suppress(Exception):
            client.close(timeout=1)


async def _knock(address: str) -> None:
    """Client's own timeout leaves out the handshake, so it would wait for ever on a wrong but open port."""
    from distributed import Security
    from distributed.comm import connect

    connecting = connect(address, timeout=CONNECT_SECONDS, **Security().get_connection_args("client"))
    (await asyncio.wait_for(connecting, CONNECT_SECONDS)).abort()


def _lost() -> ClipdenoiseError:
    return ClipdenoiseError("lost the Dask scheduler: start it again, and repeat the command to go on")


def _check_workers(client: Any, jobs: Sequence[Job]) -> None:
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError as error:
        raise ClipdenoiseError("the Dask scheduler has no workers: start some with `dask worker`") from error
    install = f"install clipdenoise {__version__} wherever the scheduler and the workers run"
    try:
        versions = {*client.run(_version).values(), client.run_on_scheduler(_version)}
    except Exception as error:
        raise ClipdenoiseError(f"the cluster cannot run our jobs ({error}): {install}") from error
    if versions != {__version__}:
        raise ClipdenoiseError(f"the cluster has clipdenoise {', '.join(sorted(versions))}: {install}")
    if not jobs:
        return
    # A folder of the same name may be another disk there, so the workers must find a new file in it.
    with _token_in(nearest_existing(jobs[0].outputs[0].parent)) as token:
        paths = [*{job.source.parent: job.source for job in jobs}.values(), token]
        unseen = client.run(_first_unseen, [path.absolute() for path in paths])
    for worker, number in unseen.items():
        if number is not None:
            what = f"the output folder {token.parent}" if paths[number] is token else paths[number]
            raise ClipdenoiseError(
                f"the Dask worker at {worker} cannot see {what}: "
                "put inputs and outputs on storage that all machines share, under the same paths"
            )


@contextmanager
def _token_in(folder: Path) -> Iterator[Path]:
    """An output's temporary file, which is never finished and which a later run would sweep away."""
    with suppress(_Unwanted), whole_file(folder / "token") as token:
        yield Path(token.name)
        raise _Unwanted


def _outcomes(client: Any, futures: list[Any]) -> Iterator[Event]:
    from distributed import KilledWorker

    numbers = {future.key: number for number, future in enumerate(futures)}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    deserted = 0
    while numbers:
        try:
            future = finished.get(timeout=1)
        except queue.Empty:
            if client.status != "running":
                raise _lost() from None
            # Dask itself would wait for ever for new workers.
            deserted = 0 if client.nthreads() else deserted + 1
            if deserted > NO_WORKER_SECONDS:
                raise ClipdenoiseError(
                    "all Dask workers are gone: start some, and repeat the command"
                ) from None
            continue
        if future.cancelled():
            raise _lost()
        try:
            outcome = future.result(timeout=CONNECT_SECONDS)
        except TimeoutError:  # Its worker was lost with the answer, and Dask runs it again.
            future.add_done_callback(finished.put)
            continue
        except CrashError as error:
            outcome = Outcome("failed", error=error)
        except KilledWorker:
            cause = "every Dask worker that tried it died: see their logs, and give them more memory"
            outcome = Outcome("failed", error=ClipdenoiseError(cause))
        except Exception as error:  # As from a worker that joined late, without clipdenoise.
            cause = f"the cluster could not run it ({error!r}): see the workers' logs"
            outcome = Outcome("failed", error=ClipdenoiseError(cause))
        yield Event(numbers.pop(future.key), "outcome", outcome)


# The rest runs in Dask's workers.

#: By thread, the run that it last worked for and that run's process. A new run gets a new one.
_workers: dict[int, tuple[str, Worker]] = {}


def _task(run: _Run, job: Job) -> Outcome:
    thread = threading.get_ident()
    if thread in _workers and _workers[thread][0] != run.name:
        _workers.pop(thread)[1].close()
    if thread not in _workers:
        folder = run.folder if os.path.isdir(run.folder) else None
        _workers[thread] = run.name, Worker(verbose=True, bounded=True, folder=folder)
    return attempt(job, _workers[thread][1], run.threads)


def _end_run(name: str) -> None:
    """Dask cannot cancel a task that has begun, but we can kill its process."""
    for run, worker in list(_workers.values()):
        if run == name:
            worker.close()


def _version() -> str:
    return __version__


def _first_unseen(paths: list[Path]) -> int | None:
    return next((number for number, path in enumerate(paths) if not os.path.exists(path)), None)
