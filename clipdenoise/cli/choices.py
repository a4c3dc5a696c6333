"""From parsed options to checked settings. What takes heavy imports to check is asked of a worker."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipdenoise.batch.checks import check_cfa, check_filter, prepare_darks, read_profile, read_response_table
from clipdenoise.batch.inputs import file_problem, find_inputs
from clipdenoise.batch.outputs import Originals
from clipdenoise.batch.worker import Worker
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.settings import Settings


def settings_from(choices: dict[str, Any], worker: Worker) -> Settings:
    black, white = choices["black_level"], choices["white_level"]
    if white is not None and white <= (black or 0):
        raise UsageError(f"--white-level {white:g} must lie above the black level")
    _check_model(choices)
    settings = Settings(**{name: choices[name] for name in choices.keys() - {"profile", "response", "darks"}})
    if settings.filter != "bm3d":
        worker.call(check_filter, settings.filter)
    if settings.cfa is not None:
        worker.call(check_cfa, settings.cfa)
    if choices["darks"]:
        settings = _with_darks(settings, choices, worker)
    return replace(settings, response=response_from(choices["response"], worker))


def _check_model(choices: dict[str, Any]) -> None:
    given = [f"--{name}" for name in ("noise", "gain", "profile") if choices.get(name) is not None]
    if len(given) > 1:
        raise UsageError(f"{given[0]} and {given[1]} each give the model: leave one of them out")
    if ("--gain" in given) != (choices.get("read_noise") is not None):
        raise UsageError("--gain and --read-noise go together: give both, or neither to measure the noise")
    if "--gain" in given and choices["response"] is not None:
        raise UsageError("--gain is for a sensor's linear samples: leave it or --response out")


def profile_from(path: Path | None, worker: Worker) -> dict[str, Any] | None:
    return _loaded(read_profile, path, worker) if path else None


def response_from(response: str | float | Path | None, worker: Worker) -> Any:
    return _loaded(read_response_table, response, worker) if isinstance(response, Path) else response


def originals_of(paths: Iterable[Path], choices: dict[str, Any], darks: Iterable[str] = ()) -> Originals:
    """The profile, the response table and the darks are inputs too, and must never be replaced."""
    return Originals(
        [*paths, *(each for each in choices.values() if isinstance(each, Path)), *map(Path, darks)]
    )


def _with_darks(settings: Settings, choices: dict[str, Any], worker: Worker) -> Settings:
    if choices["response"] is not None:
        raise UsageError("--darks takes a sensor's linear samples: leave it or --response out")
    found = find_inputs([choices["darks"]], worker)
    if bad := next((each for each in found if each.problem), None):
        raise UsageError(f"--darks {bad.path}: {bad.problem.removesuffix(', or add --recursive')}")
    settings = replace(settings, darks=tuple(str(each.path.absolute()) for each in found))
    try:
        worker.call(prepare_darks, settings)
    except ClipdenoiseError as error:
        raise UsageError(f"--darks {choices['darks']}: {error}") from error
    return settings


def _loaded(read: Callable[[Path], Any], path: Path, worker: Worker) -> Any:
    try:
        if problem := file_problem(path):
            raise UsageError(problem)
        return worker.call(read, path)
    except ClipdenoiseError as error:
        raise UsageError(f"{path}: {error}") from error
