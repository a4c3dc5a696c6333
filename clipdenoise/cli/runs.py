"""From a command's options to its jobs, and through them to the exit status.

Commands import this only once they run, so that --help does not wait for it.
"""

import os
from pathlib import Path
from typing import Any

from clipdenoise.batch.bursts import split_into_bursts
from clipdenoise.batch.checks import check_channels
from clipdenoise.batch.inputs import Input, file_problem, find_inputs
from clipdenoise.batch.jobs import EstimateJob, ProcessJob, SimulateJob
from clipdenoise.batch.local import run_locally
from clipdenoise.batch.outputs import (
    check_distinct,
    check_named,
    named_target,
    names_folder,
    plan_targets,
    preview_place,
)
from clipdenoise.batch.worker import Worker
from clipdenoise.cli.choices import originals_of, profile_from, response_from, settings_from
from clipdenoise.cli.reporting import Reporter
from clipdenoise.cli.results import estimate_json, written_json, written_lines
from clipdenoise.cli.table import estimate_lines
from clipdenoise.cli.tips import Tips
from clipdenoise.errors import UsageError
from clipdenoise.io.sidecars import check_dng_options


def process(
    *,
    declip_only: bool,
    inputs: tuple[Path, ...],
    output: str | None,
    file_format: str | None,
    preview: str | None,
    mask: Path | None,
    noise_map: Path | None,
    recursive: bool,
    overwrite: bool,
    scheduler: str | None,
    as_json: bool,
    quiet: bool,
    verbose: bool,
    dims: int | None = None,
    is_merge: bool = False,
    reference: Path | None = None,
    gap: float | None = None,
    merge_only: bool = False,
    **choices: Any,
) -> int:
    """`denoise`, `declip` and `merge`."""
    # One named file is what a Makefile asks for, and that always gets its output written.
    several = gap is not None if is_merge else len(inputs) > 1 or inputs[0].is_dir()
    named = None if output is None or names_folder(output) else named_target(output, file_format)
    previews, one_preview = preview_place(preview)
    extras = {"--preview": one_preview, "--mask": mask, "--noise-map": noise_map}
    has_extras = any(extras.values())
    check_named({"-o": named, **extras})
    choices["dims"] = dims or 2
    if scheduler is not None:
        from clipdenoise.batch import cluster

        cluster.check_installed()

    with Worker(verbose=verbose, bounded=choices["threads"] is not None) as worker:
        settings, profile = settings_from(choices, worker), profile_from(choices["profile"], worker)
        sources = find_inputs(
            inputs, worker, recursive=recursive, take_denoised=declip_only, darks=settings.darks
        )
        originals = originals_of(
            (source.path for source in sources), choices | {"reference": reference}, settings.darks
        )
        bursts = _bursts(sources, reference, gap, worker) if is_merge else {}
        sources = list(bursts) or sources
        if len(sources) > 1 and named:
            raise UsageError(f"-o {named} is one file for {len(sources)} inputs: give a folder, ending in /")
        if len(sources) > 1 and one_preview:
            raise UsageError(
                f"--preview {preview} is one file for {len(sources)} inputs: give a folder, ending in /"
            )
        if len(sources) > 1 and has_extras:
            raise UsageError(f"--noise-map and --mask take one input, not {len(sources)}: run each by itself")
        stage = "merged" if is_merge else "declipped" if settings.declip else "denoised"
        planned = [(sources[0], named)] if named else plan_targets(sources, output, stage, file_format)
        drawn = [
            previews / each.branch / f"{to.stem}.png" if previews else one_preview for each, to in planned
        ]
        if has_extras:
            check_distinct({"the result": planned[0][1], **extras, "--preview": drawn[0]}.items())
        check_distinct(
            (each.path, to) for (each, _), to in zip(planned, drawn, strict=True) if not each.problem
        )
        check_dng_options(planned[0][1], settings)
        if settings.channels is not None:
            worker.call(check_channels, settings.channels, planned[0][1].suffix)
        frames = {source.path: burst for source, burst in bursts.items()}
        jobs = [
            ProcessJob(
                source=source.path,
                problem=source.problem,
                target=target,
                settings=settings,
                profile=profile,
                declip_only=declip_only,
                frames=frames.get(source.path, ()),
                merge_only=merge_only,
                preview=picture,
                mask=mask,
                noise_map=noise_map,
                overwrite=overwrite,
                originals=originals.among([target, picture, mask, noise_map]),
                resume=several and not (named or has_extras or overwrite),
            )
            for (source, target), picture in zip(planned, drawn, strict=True)
        ]
        if scheduler is None:
            events = run_locally(jobs, worker, settings.threads)
        else:
            worker.close()
            events = cluster.run_on_cluster(jobs, scheduler, settings.threads)
        describe = written_json if as_json else written_lines
        tips = Tips(knows_dims=dims is not None)
        return Reporter(jobs, describe, tips, several=several, quiet=quiet, verbose=verbose).follow(events)


def _bursts(
    sources: list[Input], reference: Path | None, gap: float | None, worker: Worker
) -> dict[Input, tuple[Path, ...]]:
    """The frames of each, by the input that names it: its reference, or else a frame that cannot be read."""
    if reference and gap is not None:
        raise UsageError("--reference names a frame of one burst: leave it or --gap out")
    if reference:
        others = [each for each in sources if os.path.realpath(each.path) != os.path.realpath(reference)]
        sources = [Input(reference, problem=file_problem(reference)), *others]
    bursts = [sources] if gap is None else split_into_bursts(sources, gap, worker)
    return {
        next((each for each in burst if each.problem), burst[0]): tuple(each.path for each in burst)
        for burst in bursts
    }


def estimate(
    *,
    inputs: tuple[Path, ...],
    output: Path | None,
    plot: Path | None,
    stack: bool,
    flats: bool,
    recursive: bool,
    overwrite: bool,
    as_json: bool,
    quiet: bool,
    verbose: bool,
    **choices: Any,
) -> int:
    if stack and flats:
        raise UsageError("--stack and --flats are two methods: choose one")
    method = "stack" if stack else "flats" if flats else "frame"
    check_named({"-o": output, "--plot": plot})

    with Worker(verbose=verbose, bounded=choices["threads"] is not None) as worker:
        settings = settings_from(choices, worker)
        sources = find_inputs(inputs, worker, recursive=recursive, darks=settings.darks)
        paths = tuple(source.path for source in sources)
        if method != "frame":  # One job for them all, under the first name or that of a missing frame.
            sources = [next((source for source in sources if source.problem), sources[0])]
        if len(sources) > 1 and (output or plot):
            raise UsageError(f"-o and --plot take one input, not {len(sources)}: or add --stack or --flats")
        originals = originals_of(paths, choices, settings.darks).among([output, plot])
        jobs = [
            EstimateJob(
                source=source.path if source.problem or method == "frame" else inputs[0],
                problem=source.problem,
                frames=() if method == "frame" else paths,
                target=output,
                plot=plot,
                settings=settings,
                method=method,
                overwrite=overwrite,
                originals=originals,
            )
            for source in sources
        ]
        describe = estimate_json if as_json else estimate_lines
        reporter = Reporter(jobs, describe, several=len(jobs) > 1, quiet=quiet, verbose=verbose)
        return reporter.follow(run_locally(jobs, worker, settings.threads))


def simulate(
    *,
    clean: Path | None,
    output: Path,
    overwrite: bool,
    as_json: bool,
    quiet: bool,
    verbose: bool,
    **choices: Any,
) -> int:
    check_named({"-o": output})
    with Worker(verbose=verbose) as worker:
        job = SimulateJob(
            source=clean or output,
            problem=file_problem(clean) if clean else "",
            clean=clean,
            target=output,
            options={**choices, "response": response_from(choices["response"], worker)},
            overwrite=overwrite,
            originals=originals_of([clean] if clean else [], choices).among([output]),
        )
        reporter = Reporter([job], written_json if as_json else written_lines, quiet=quiet, verbose=verbose)
        return reporter.follow(run_locally([job], worker, None))
