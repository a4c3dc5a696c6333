"""What stdout gets for one job: lines for people, or a line of JSON."""

import json
from collections.abc import Callable, Iterator

from clipdenoise.batch.jobs import Facts, Job
from clipdenoise.batch.running import Outcome
from clipdenoise.cli.lines import counted
from clipdenoise.diagnostics import to_json

Describe = Callable[[Job, Outcome], Iterator[str]]


def written_lines(job: Job, outcome: Outcome) -> Iterator[str]:
    if outcome.status != "done":
        return
    facts = outcome.facts
    notes = [facts["stage"], _contents(facts)]
    if "frames" in facts:
        notes.insert(0, counted(len(facts["frames"]), "frame"))
    if (stops := (facts.get("check") or {}).get("stops")) is not None:
        notes.append(f"noise down {'a further ' * ('frames' in facts)}{stops:.1f} stops in smooth areas")
    if facts.get("hot_pixels"):
        notes.append(f"{counted(facts['hot_pixels'], 'hot pixel')} corrected")
    parts = {"headroom_ev": "of headroom", "held_back_ev": "held back by the camera"}
    if darker := " and ".join(f"{facts[key]:.2f} EV {parts[key]}" for key in parts if facts.get(key)):
        advice = (
            "the sidecar makes up for it"
            if facts.get("sidecar")
            else "raise the exposure by that if it looks dark"
        )
        notes.append(f"{darker} ({advice})")
    yield f"{job.target}: {', '.join(notes)}"


def _contents(facts: Facts) -> str:
    size, kind = f"{facts['width']} x {facts['height']}", facts.get("contents")
    if "pages" in facts:
        return f"{counted(facts['pages'], 'page')} of {size}"
    if kind == "planes":
        return f"separate {size} planes ({' '.join(facts['plane_names'])}) for measuring"
    return {"raw": f"{size} raw", "mosaic": f"{size} mosaic", "rgb": f"{size} RGB"}.get(kind or "", size)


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
