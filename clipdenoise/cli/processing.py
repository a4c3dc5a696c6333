"""What `denoise` and `declip` share: from their options to one job for each input."""

from pathlib import Path
from typing import Any

from clipdenoise.batch.checks import check_channels
from clipdenoise.batch.inputs import find_inputs
from clipdenoise.batch.jobs import ProcessJob
from clipdenoise.batch.local import run_locally
from clipdenoise.batch.outputs import (
    Originals,
    check_distinct,
    check_named,
    named_target,
    names_folder,
    plan_targets,
)
from clipdenoise.batch.worker import Worker
from clipdenoise.cli.choices import option_files, settings_from
from clipdenoise.cli.reporting import Reporter
from clipdenoise.cli.results import written_json, written_lines
from clipdenoise.errors import UsageError


def process(
    *,
    declip_only: bool,
    inputs: tuple[Path, ...],
    output: str | None,
    file_format: str | None,
    preview: Path | None,
    mask: Path | None,
    recursive: bool,
    overwrite: bool,
    scheduler: str | None,
    as_json: bool,
    quiet: bool,
    verbose: bool,
    **choices: Any,
) -> int:
    # One named file is what a Makefile asks for, and that always gets its output written.
    several = len(inputs) > 1 or inputs[0].is_dir()
    named = None if output is None or names_folder(output) else named_target(output, file_format)
    check_named({"-o": named, "--preview": preview, "--mask": mask})
    if scheduler is not None:
        from clipdenoise.batch import cluster

        cluster.check_installed()

    with Worker(verbose=verbose, bounded=choices["threads"] is not None) as worker:
        settings = settings_from(choices, worker)
        sources = find_inputs(inputs, worker, recursive=recursive, take_denoised=declip_only)
        if len(sources) > 1 and named:
            raise UsageError(f"-o {named} is one file for {len(sources)} inputs: give a folder, ending in /")
        if len(sources) > 1 and (preview or mask):
            raise UsageError(f"--preview and --mask take one input, not {len(sources)}: run each by itself")
        stage = "declipped" if settings.declip else "denoised"
        planned = [(sources[0], named)] if named else plan_targets(sources, output, stage, file_format)
        if preview or mask:
            check_distinct({"the result": planned[0][1], "--preview": preview, "--mask": mask}.items())
        if settings.channels is not None:
            worker.call(check_channels, settings.channels, planned[0][1].suffix)
        originals = Originals([*(source.path for source in sources), *option_files(choices)])
        jobs = [
            ProcessJob(
                source=source.path,
                problem=source.problem,
                target=target,
                settings=settings,
                declip_only=declip_only,
                preview=preview,
                mask=mask,
                overwrite=overwrite,
                originals=originals.among([target, preview, mask]),
                resume=several and not (named or preview or mask or overwrite),
            )
            for source, target in planned
        ]
        if scheduler is None:
            events = run_locally(jobs, worker, settings.threads)
        else:
            worker.close()
            events = cluster.run_on_cluster(jobs, scheduler, settings.threads)
        describe = written_json if as_json else written_lines
        return Reporter(jobs, describe, several=several, quiet=quiet, verbose=verbose).follow(events)
