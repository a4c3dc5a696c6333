"""Which files the names on a command line stand for."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from clipdenoise.batch.child import start_reading
from clipdenoise.batch.worker import Worker
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.formats import WRITTEN, is_named_as_raw, named_format, unpacked_name

STAGES = ("denoised", "declipped", "merged")
#: The only kinds of input that we also write.
_OUR_SUFFIXES = (".png", *(suffix for each in WRITTEN.values() for suffix in each.suffixes))


@dataclass(frozen=True)
class Input:
    path: Path
    #: Where it lies under the folder that was named, which is where its result goes under OUT.
    branch: Path = Path()
    #: Why it cannot be read, if that is known without opening it.
    problem: str = ""

    @property
    def stem(self) -> str:
        """IMG for IMG.CR2, and also for IMG.denoised.tif."""
        return unpacked_name(self.path).stem.removesuffix(".denoised")


def find_inputs(
    paths: Iterable[Path],
    worker: Worker,
    *,
    recursive: bool = False,
    take_denoised: bool = False,
    darks: Iterable[str] = (),
) -> list[Input]:
    """Each named file, and the pictures in each named folder, once.

    Our own results in a folder are passed over, but for the denoised ones with `take_denoised`.
    So are the `darks`.
    """
    darks = set(map(os.path.realpath, darks))
    inputs: dict[tuple[str, str], Input] = {}
    for path in paths:
        if os.path.isdir(path):
            found = list(_walk(path, Path(), worker, recursive, take_denoised))
            found = [each for each in found if os.path.realpath(each.path) not in darks]
            advice = "check the path" if recursive else "check the path, or add --recursive"
            found = found or [
                Input(path, problem=f"the folder has no raw, TIFF, FITS or PNG to work on: {advice}")
            ]
        else:
            found = [Input(path, problem=file_problem(path))]
        for each in found:
            inputs.setdefault((os.path.realpath(each.path.parent), each.path.name), each)
    return list(inputs.values())


def file_problem(path: Path) -> str:
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return "there is no such file: check the name"
    except OSError as error:
        return f"cannot be read ({error.strerror}): check the path and its rights"
    return "" if stat.S_ISREG(mode) else "this is a folder, a pipe or a device: give a regular file"


def _walk(top: Path, branch: Path, worker: Worker, recursive: bool, take_denoised: bool) -> Iterator[Input]:
    try:
        paths = sorted(path for path in (top / branch).iterdir() if not path.name.startswith("."))
    except OSError as error:
        yield Input(top / branch, problem=f"the folder cannot be listed ({error.strerror}): check its rights")
        return
    folders = {path for path in paths if os.path.isdir(path)}
    pictures = [
        Input(path, branch, file_problem(path))
        for path in paths
        if path not in folders and named_format(path)
    ]
    stages = {picture: _stage(picture, worker) for picture in pictures}
    chosen = [picture for picture in pictures if stages[picture] is None]
    if take_denoised:
        chosen = _with_denoised(chosen, [picture for picture in pictures if stages[picture] == "denoised"])
    yield from chosen
    if recursive:
        for folder in sorted(folders):
            if not folder.is_symlink():  # Links can form a loop.
                yield from _walk(top, branch / folder.name, worker, recursive, take_denoised)


def _with_denoised(originals: list[Input], denoised: list[Input]) -> list[Input]:
    """One input to declip for each picture: its raw, else its denoised result, else the picture itself."""
    raws = {each.stem for each in originals if is_named_as_raw(each.path)}
    denoised = [each for each in denoised if each.stem not in raws]
    replaced = {each.stem for each in denoised}
    kept = [each for each in originals if each.stem not in replaced]
    return sorted(kept + denoised, key=lambda each: each.path)


def _stage(picture: Input, worker: Worker) -> str | None:
    """What kind of result of ours this is, or None for an original."""
    if picture.problem or unpacked_name(picture.path).suffix.lower() not in _OUR_SUFFIXES:
        return None
    for stage in STAGES:
        if unpacked_name(picture.path).stem.endswith(f".{stage}"):
            return stage
    with suppress(ClipdenoiseError):  # A file that cannot be read fails later, under its own name.
        return worker.call(_stored_stage, picture.path)
    return None


def _stored_stage(path: Path) -> str | None:
    from clipdenoise.io.ownership import is_ours, stored_record

    start_reading(path)
    if path.suffix.lower() == ".png":
        return "picture" if is_ours(path) else None
    # A damaged file has no record, so it is taken for an original and reported.
    stage = (stored_record(path) or {}).get("stage")
    return stage if stage in (*STAGES, "mask", "noise_map") else None
