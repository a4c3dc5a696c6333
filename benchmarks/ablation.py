"""What each post-filter gains, and costs."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from unittest.mock import patch

from clipdenoise.pipeline import driver, method
from clipdenoise.work import Work


@contextmanager
def timed_steps(without: str = "") -> Iterator[dict[str, float]]:
    """Leave out the step of this name, and gather each one's CPU seconds."""
    spent: dict[str, float] = defaultdict(float)
    run = method.run

    def timed(steps: Iterable[method.Step], work: Work) -> Work:
        for step in steps:
            if (name := step.apply.__name__) != without:
                start = time.process_time()
                run([step], work)
                spent[name] += time.process_time() - start
        return work

    with patch.object(method, "run", timed), patch.object(driver, "run", timed):
        yield spent
