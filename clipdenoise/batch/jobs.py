"""One input's work, as it runs in a worker process here or on a cluster.

The parent imports this file only to describe jobs, so the heavy modules are imported inside them.
"""

import gc
import hashlib
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from clipdenoise import __version__
from clipdenoise.batch.checks import check_filter, darks_digests, file_digest, prepare_darks
from clipdenoise.batch.child import reading, start_reading, stop_reading, tell
from clipdenoise.diagnostics import Code, to_json
from clipdenoise.errors import ClipdenoiseError, UsageError
from clipdenoise.io.formats import named_format
from clipdenoise.io.output import side_outputs
from clipdenoise.io.sidecars import write_sidecar
from clipdenoise.settings import FILTERS, Settings

Facts = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Job:
    #: What the user is told that it worked on.
    source: Path
    #: Its main result.
    target: Path | None = None
    overwrite: bool = False
    #: The run's inputs that one of its outputs might be.
    originals: tuple[Path, ...] = ()
    #: Why it cannot run at all.
    problem: str = ""

    @property
    def outputs(self) -> list[Path]:
        return [self.target] if self.target else []

    def run(self, threads: int) -> Facts:
        """What there is to report, with the status "skipped" if the result was up to date."""
        raise NotImplementedError

    def check_outputs(self) -> None:
        from clipdenoise.io.ownership import check_target

        for path in self.outputs:
            check_target(path, self.originals, self.overwrite)


@dataclass(frozen=True, kw_only=True)
class ProcessJob(Job):
    target: Path
    settings: Settings
    #: As JSON values, since the process that plans the jobs loads no NumPy.
    profile: dict[str, Any] | None = None
    declip_only: bool = False
    #: Of `merge`: all the inputs, with the reference first, and whether to stop after averaging them.
    frames: tuple[Path, ...] = ()
    merge_only: bool = False
    preview: Path | None = None
    mask: Path | None = None
    noise_map: Path | None = None
    #: Leave a result alone that is up to date.
    resume: bool = False

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.target, self.preview, self.mask, self.noise_map) if path]

    def run(self, threads: int) -> Facts:
        from clipdenoise.io.ownership import is_preview_of, is_up_to_date, stored_record

        self.check_outputs()
        fingerprint = self.fingerprint()
        may_skip = self.resume and (self.preview is None or is_preview_of(self.preview, fingerprint))
        if may_skip and is_up_to_date(self.target, fingerprint):
            facts = write_sidecar(self.target, self.settings.sidecar, stored_record(self.target) or {})
            changes = (each for each in facts.get("diagnostics", ()) if each.code is Code.HEADROOM_CHANGED)
            return {"status": "skipped", **to_json(changes)}
        from clipdenoise.noise.profile import Profile

        prepare_darks(self.settings)
        for path in self.outputs:
            path.parent.mkdir(parents=True, exist_ok=True)
        profile = Profile.from_dict(self.profile) if self.profile else None
        with side_outputs(self.preview, self.mask, self.noise_map):
            return self._process(replace(self.settings, threads=threads, profile=profile), fingerprint)

    def _process(self, settings: Settings, fingerprint: str) -> Facts:
        from clipdenoise.pipeline.files import merge_files, process_file

        _once_imported()
        start_reading(self.source)
        common: dict[str, Any] = {
            "preview": self.preview,
            "mask": self.mask,
            "noise_map": self.noise_map,
            "fingerprint": fingerprint,
            "progress": _report_progress,
        }
        if not self.frames:
            return process_file(self.source, self.target, settings, declip_only=self.declip_only, **common)
        return merge_files(
            self.frames, self.target, settings, denoise=not self.merge_only, watched=reading, **common
        )

    def fingerprint(self) -> str:
        """Of all that decides the result. Names and dates do not, so a copied folder stays up to date."""
        settings = vars(self.settings) | {"threads": None, "sidecar": None, "profile": self.profile}
        settings["darks"] = darks_digests(self.settings)
        plugin = _plugin_digest(self.settings.filter)
        parts = [__version__, settings, self.declip_only, self.merge_only, plugin]
        for path in self.frames or [self.source]:
            start_reading(path)
            parts += [file_digest(path), _companion_xml(path)]
        stop_reading()
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True, kw_only=True)
class EstimateJob(Job):
    settings: Settings
    method: str = "frame"
    #: All the frames of a stack or of flats.
    frames: tuple[Path, ...] = ()
    plot: Path | None = None

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.target, self.plot) if path]

    def run(self, threads: int) -> Facts:
        self.check_outputs()
        from clipdenoise.io.profiles import save_profile
        from clipdenoise.pipeline.files import estimate_files

        _once_imported()
        prepare_darks(self.settings)
        current: Path | None = None

        def sources() -> Iterator[Path]:
            nonlocal current
            for count, current in enumerate(self.frames if len(self.frames) > 1 else ()):
                tell("progress", count / len(self.frames))
                start_reading(current, str(current))
                yield current
            current = None
            if len(self.frames) < 2:
                start_reading(only := (*self.frames, self.source)[0])
                yield only

        def report(done: float) -> None:
            stop_reading()
            if done and len(self.frames) < 2:  # The pages of one file.
                tell("progress", float(done))

        settings = replace(self.settings, threads=threads)
        with side_outputs(self.plot):
            try:
                profile = estimate_files(
                    sources(), settings, method=self.method, plot=self.plot, progress=report
                )
            except ClipdenoiseError as error:
                raise error if current is None else type(error)(f"at {current}: {error}") from None
            if self.target:
                save_profile(self.target, profile)
        return profile.to_dict()


@dataclass(frozen=True, kw_only=True)
class SimulateJob(Job):
    target: Path
    clean: Path | None
    #: Keywords of `simulate_file`.
    options: dict[str, Any] = field(default_factory=dict)

    def run(self, threads: int) -> Facts:
        self.check_outputs()
        from clipdenoise.io import read
        from clipdenoise.simulation.files import simulate_file

        if self.clean:  # A trial under the time limit, which drawing the noise must not count against.
            start_reading(self.clean)
            read(self.clean)
            stop_reading()
        return simulate_file(self.clean, self.target, **self.options)


def _companion_xml(path: Path) -> str:
    if (named := named_format(path)) is None or named.name != "tiff":
        return ""
    from clipdenoise.io.tiff.ome import companion_xml

    return companion_xml(path)


@cache
def _plugin_digest(name: str) -> str:
    """Of the module that holds a user's filter, since editing it changes the result."""
    if name in FILTERS:
        return ""
    try:
        check_filter(name)
    except UsageError as error:  # It loaded where the run began, so this is a cluster's worker.
        raise ClipdenoiseError(str(error)) from error
    path = getattr(sys.modules.get(name.partition(":")[0]), "__file__", None)
    return file_digest(Path(path)) if path and Path(path).is_file() else ""


@cache
def _once_imported() -> None:
    from clipdenoise.runtime.compiled import before_compiling

    before_compiling.append(_announce_compiling)
    gc.freeze()  # All that lives now is libraries, which the collector need not look through.


def _announce_compiling() -> None:
    """Each step is compiled when it is first used, perhaps runs later. The user is told only once."""
    from clipdenoise.runtime.cache import leave_mark

    is_new = leave_mark(__version__)
    if is_new is None:
        tell("compiling", "compiling in every run, as no cache is writable: set NUMBA_CACHE_DIR to a folder")
    elif is_new:
        tell("compiling", "compiling for this processor: each step takes longer the first time it is used")


def _report_progress(done: float) -> None:
    stop_reading()
    tell("progress", float(done))
