"""Following a run: results to stdout in the inputs' order, the rest to stderr as it happens."""

import sys
import time
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing

from clipdenoise.batch.jobs import Job
from clipdenoise.batch.running import Event, Outcome
from clipdenoise.cli.bar import Bar
from clipdenoise.cli.lines import complain, counted, duration, printable
from clipdenoise.cli.results import Describe
from clipdenoise.cli.tips import Tips
from clipdenoise.errors import UsageError

#: The failed inputs that the summary names again.
RECALLED = 10
#: These hold for a whole camera, so a run says them once.
ONCE_A_RUN = ("lens_corrections_lost",)


class Reporter:
    def __init__(
        self,
        jobs: Sequence[Job],
        describe: Describe,
        tips: Tips | None = None,
        *,
        several: bool = False,
        quiet: bool,
        verbose: bool,
    ) -> None:
        self.jobs, self.describe, self.tips = jobs, describe, tips
        self.several, self.quiet, self.verbose = several, quiet, verbose
        self.bar = Bar(wanted=not quiet and not verbose)
        self.start = time.monotonic()
        self.counts: Counter[str] = Counter()
        self.failed: list[int] = []
        self.warned = 0
        self.misused = self.compiled = False
        self.said: set[str] = set()
        #: The fractions done of the running jobs, and the outcomes that wait for an earlier one.
        self.running: dict[int, float] = {}
        self.held: dict[int, Outcome] = {}
        self.printed = 0

    def follow(self, events: Generator[Event, None, None]) -> int:
        """Returns the exit status."""
        try:
            with closing(self.bar), closing(events):
                for event in events:
                    self._take(event)
                    self._draw()
        finally:  # What was finished is reported, also after Ctrl-C.
            for number in sorted(self.held):
                self._print_result(number)
            if self.several and self.counts and (self.failed or not self.quiet):
                self._summarise()
        return 2 if self.misused and not self.several else 1 if self.failed else 0

    def _take(self, event: Event) -> None:
        if event.kind == "progress":
            self.running[event.number] = event.value
        elif event.kind == "outcome":
            self.bar.close()
            self._finish(event.number, event.value)
        elif event.kind == "compiling" and not self.compiled:
            self.compiled = True
            self.bar.close()
            self._note(f"clipdenoise: {event.value}")

    def _finish(self, number: int, outcome: Outcome) -> None:
        source = self.jobs[number].source
        self.running.pop(number, None)
        self.counts[outcome.status] += 1
        if outcome.error:
            self.failed.append(number)
            self.misused = isinstance(outcome.error, UsageError)
            complain(f"{source}: {outcome.error}")
        self.warned += bool(outcome.facts.get("diagnostics"))
        for each in outcome.facts.get("diagnostics", ()):
            if each["code"] not in self.said:
                self._note(f"clipdenoise: {source}: warning: {each['message']}")
            if each["code"] in ONCE_A_RUN:
                self.said.add(each["code"])
        if self.verbose or (self.several and not self.bar.shown):
            word = "up to date" if outcome.status == "skipped" else outcome.status
            took = f" in {duration(outcome.seconds)}" if self.verbose else ""
            self._note(f"[{self.counts.total()}/{len(self.jobs)}] {source}: {word}{took}{self._time_left()}")
        self.held[number] = outcome
        while self.printed in self.held:
            self._print_result(self.printed)
            self.printed += 1

    def _print_result(self, number: int) -> None:
        outcome = self.held.pop(number)
        tips = list(self.tips.after(outcome.facts)) if self.tips else []
        for line in self.describe(self.jobs[number], outcome):
            print(printable(line), flush=True)
        for tip in tips:
            self._note(f"clipdenoise: tip: {tip}")

    def _note(self, line: str) -> None:
        if not self.quiet:
            print(printable(line), file=sys.stderr, flush=True)

    def _draw(self) -> None:
        finished = self.counts.total()
        title = f"{finished}/{len(self.jobs)} files" if self.several else self.jobs[0].source.name
        fraction = (finished + sum(self.running.values())) / len(self.jobs)
        self.bar.show(printable(title), fraction, self._time_left().removeprefix(", "))

    def _time_left(self) -> str:
        """At the pace of real work: the files that were skipped or refused say nothing about it."""
        underway = sum(self.running.values())
        worked, left = self.counts["done"] + underway, len(self.jobs) - self.counts.total() - underway
        if worked < 0.1 or left <= 0:
            return ""
        return f", about {duration((time.monotonic() - self.start) * left / worked)} left"

    def _summarise(self) -> None:
        counts = {
            "done": self.counts["done"],
            "up to date": self.counts["skipped"],
            "failed": self.counts["failed"],
            "not reached": len(self.jobs) - self.counts.total(),
        }
        tally = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
        warned = f"; {self.warned} with warnings" * bool(self.warned)
        names = ", ".join(str(self.jobs[number].source) for number in sorted(self.failed)[:RECALLED])
        recalled = f" (failed: {names}{', ...' * (len(self.failed) > RECALLED)})" if names else ""
        took = duration(time.monotonic() - self.start)
        complain(f"{counted(len(self.jobs), 'input')} in {took}: {tally}{recalled}{warned}")
