"""What stdout gets for one job: lines for people, or a line of JSON."""

import json
from collections.abc import Callable, Iterator

from clipdenoise.batch.jobs import Job
from clipdenoise.batch.running import Outcome
from clipdenoise.cli.lines import counted
from clipdenoise.diagnostics import to_json

Describe = Callable[[Job, Outcome], Iterator[str]]


def written_lines(job: Job, outcome: Outcome) -> Iterator[str]:
    if outcome.status != "done":
        return
    facts = outcome.facts
    models = filter(None, facts["profile"].get("channels", [facts["profile"]]))
    notes = [facts["stage"], "noise " + " and ".join(map("{a:.4g},{b:.4g}".format_map, models))]
    if "frames" in facts:
        notes.insert(0, counted(len(facts["frames"]), "frame"))
    if "pages" in facts:
        notes.append(counted(facts["pages"], "page"))
    if facts.get("hot_pixels"):
        notes.append(f"{counted(facts['hot_pixels'], 'hot pixel')} corrected")
    if facts.get("headroom_ev"):
        advice = (
            "the sidecar makes up for it"
            if facts.get("sidecar")
            else "raise the exposure by that if it looks dark"
        )
        notes.append(f"{facts['headroom_ev']:.2f} EV of headroom ({advice})")
    yield f"{job.target}: {', '.join(notes)}"


def written_json(job: Job, outcome: Outcome) -> Iterator[str]:
    always = {
        "source": None if job.source == job.target and not outcome.error else str(job.source),
        "output": None if outcome.error else str(job.target),
        "status": outcome.status,
        "error": outcome.error and str(outcome.error),
        "seconds": round(outcome.seconds, 3),
    }
    yield json.dumps(always | to_json(()) | outcome.facts)


def estimate_json(job: Job, outcome: Outcome) -> Iterator[str]:
    """The profile and nothing else, so that the line can be saved as one."""
    failure = {"source": str(job.source), "status": "failed", "error": str(outcome.error)}
    yield json.dumps(failure if outcome.error else outcome.facts)
