"""Where each result goes, and what can be said against that before any file is opened."""

import os
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from clipdenoise.batch.inputs import Input
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.io.formats import (
    is_named_as_raw,
    named_format,
    result_suffix,
    unpacked_name,
    written_suffixes,
)
from clipdenoise.io.output import trial_file


def names_folder(out: str) -> bool:
    return out.endswith(("/", os.sep)) or os.path.isdir(out)


def named_target(out: str, file_format: str | None) -> Path:
    target = Path(out)
    if (named := named_format(target)) is None or not named.is_written or unpacked_name(target) != target:
        raise UsageError(f"{out}: an output must end in {written_suffixes()}, or in / for a folder")
    if file_format and named.name != file_format:
        raise UsageError(f"{out}: this name contradicts --format {file_format}: leave one of them out")
    return target


def preview_place(preview: str | None) -> tuple[Path | None, Path | None]:
    """The folder for all previews, or else the only preview."""
    if preview is None:
        return None, None
    if names_folder(preview):
        check_folder(Path(preview), create=True)
        return Path(preview), None
    if Path(preview).suffix.lower() != ".png":
        raise UsageError(f"--preview {preview} must end in .png, or in / for a folder")
    return None, Path(preview)


def plan_targets(
    sources: Sequence[Input], out: str | None, stage: str, file_format: str | None
) -> list[tuple[Input, Path]]:
    """Each result goes beside its source, or to the same place in the tree under the folder `out`."""
    if out is not None:
        check_folder(Path(out), create=True)

    @cache
    def folder_problem(folder: Path) -> str:
        try:
            check_folder(folder, create=True)
        except ClipdenoiseError as error:
            return str(error)
        return ""

    planned = []
    for source in sources:
        stem = source.stem if stage == "declipped" else unpacked_name(source.path).stem
        folder = source.path.parent if out is None else Path(out) / source.branch
        own_format = "dng" if stage == "merged" and is_named_as_raw(source.path) else None
        target = folder / f"{stem}.{stage}{result_suffix(source.path, file_format or own_format)}"
        planned.append((replace(source, problem=source.problem or folder_problem(folder)), target))
    check_distinct((source.path, target) for source, target in planned if not source.problem)
    return planned


def check_distinct(writers: Iterable[tuple[object, Path | None]]) -> None:
    """Refuse two of (who writes, what) that mean one file."""
    seen: dict[str, list[tuple[object, str]]] = {}
    for writer, target in writers:
        if target is None:
            continue
        place = os.path.join(os.path.realpath(target.parent), target.name)
        alike = seen.setdefault(unicodedata.normalize("NFC", place).casefold(), [])
        for other, other_place in alike:
            if place == other_place or _ignores_case(target.parent):
                raise UsageError(
                    f"{other} and {writer} would both be written to {target}: "
                    "rename one, or give each its own output"
                )
        alike.append((writer, place))


def check_folder(folder: Path, *, create: bool) -> None:
    """That files can be made in it. With `create`, it need not exist yet."""
    existing = nearest_existing(folder)
    if not os.path.isdir(existing):
        raise ClipdenoiseError(f"cannot write to {folder}, as {existing} is no folder: choose another output")
    if existing != folder and not create:
        raise ClipdenoiseError(
            f"there is no folder {folder} to write to: create it, or choose another output"
        )
    try:
        # Only a try tells: rights say nothing of read-only mounts and network shares.
        with trial_file(existing):
            pass
    except OSError as error:
        raise ClipdenoiseError(
            f"cannot write to the folder {existing} ({error.strerror}): choose another output with -o"
        ) from error


def check_named(outputs: dict[str, Path | None]) -> None:
    """The files that options name, by option."""
    check_distinct(outputs.items())
    for path in filter(None, outputs.values()):
        check_folder(path.parent, create=False)


class Originals:
    """The files that a run reads, found again under any name or link."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = {identity: path for path in paths if (identity := _identity(path))}

    def among(self, targets: Sequence[Path | None]) -> tuple[Path, ...]:
        identities = (_identity(target) for target in targets if target is not None)
        return tuple(self._paths[identity] for identity in identities if identity in self._paths)


def nearest_existing(folder: Path) -> Path:
    return next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network file systems number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def _ignores_case(folder: Path) -> bool:
    try:
        with trial_file(nearest_existing(folder)) as path:
            return path.with_name(path.name.upper()).exists()
    except OSError:
        return False
