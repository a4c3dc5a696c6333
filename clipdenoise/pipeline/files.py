"""From file to file."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Frame
from clipdenoise.frame.stack import Container, Series, Stack
from clipdenoise.io.contents import description_parts
from clipdenoise.io.reading import opened
from clipdenoise.io.samples import Overrides
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.driver import process
from clipdenoise.pipeline.estimating import estimate_stacks
from clipdenoise.pipeline.results import map_channels, write_frame, write_stack
from clipdenoise.pipeline.saving import check_stack_writable_as, check_writable_as
from clipdenoise.report.landmarks import landmarks
from clipdenoise.runtime.machine import thread_count
from clipdenoise.settings import Progress, Settings, no_progress


def process_file(
    source: Path,
    target: Path,
    settings: Settings,
    *,
    declip_only: bool = False,
    preview: Path | None = None,
    mask: Path | None = None,
    noise_map: Path | None = None,
    fingerprint: str = "",
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """One input to one output, and the facts to report. With `declip_only`, only a fresh raw is filtered."""
    with _opened(source, settings) as stack:
        first = stack.page(0)
        stack = stack if len(stack) > 1 else Stack.of(first)
        progress(0.0)  # Tells a watching process that the decoder is through.
        denoise = not declip_only or (first.is_raw and not first.is_denoised)
        if noise_map and not denoise:
            raise ClipdenoiseError("a noise map comes from the noisy original: give that to denoise --declip")
        _check_writable(first, target, noise_map, settings, is_stack=len(stack) > 1)
        settings = replace(settings, maps_noise=noise_map is not None)
        declip = declip_only or settings.declip
        results = process(stack, settings, progress, denoise=denoise, declip=declip, in_place=not preview)
        with closing(results):
            pages = _finished(results, stack, fingerprint, preview)
            if len(stack) > 1:
                return write_stack(pages, stack, target, mask, noise_map, settings)
            (frame,) = pages
    del first, stack
    found = {"landmarks": landmarks(frame)} if denoise else {}
    return write_frame(frame, target, mask, noise_map, settings) | found


def merge_files(
    sources: Sequence[Path],
    target: Path,
    settings: Settings,
    *,
    denoise: bool,
    preview: Path | None = None,
    mask: Path | None = None,
    noise_map: Path | None = None,
    fingerprint: str = "",
    progress: Progress = no_progress,
    watched: Callable[[Path], AbstractContextManager[object]] = nullcontext,
) -> dict[str, Any]:
    """Several inputs, of which the first is the reference, or the pages of one, to one output.

    Each frame is read inside `watched`.
    """
    from clipdenoise.pipeline.bursts import Burst
    from clipdenoise.pipeline.merging import merge_burst

    settings = replace(settings, maps_noise=noise_map is not None)

    def load(number: int) -> Frame:
        source = sources[number if len(sources) > 1 else 0]
        with watched(source), nullcontext(pages) if pages else _opened(source, settings) as stack:
            if len(stack) > 1 and (len(sources) > 1 or len(stack.container.channels()) > 1):
                raise ClipdenoiseError(
                    "it is a stack: merge takes single frames, or one stack of one channel"
                )
            frame = stack.load(number if pages else 0)
        container, dropped = frame.metadata.container, frame.metadata.dropped
        if len(stack) > 1:  # The result is one picture.
            single = (Series(shape=frame.data.shape),)
            dropped += () if container.flavour == "fits" else tuple(description_parts(container))
            container = replace(container, series=single) if container.flavour == "fits" else Container()
        _check_writable(frame, target, noise_map, settings)
        return replace(frame, metadata=replace(frame.metadata, container=container, dropped=dropped))

    with _opened(sources[0], settings) if len(sources) == 1 else nullcontext() as pages:
        names = [str(each) for each in sources]
        if pages and len(pages) > 1:
            names = list(map(pages.called, range(len(pages))))
        try:
            result = merge_burst(Burst(names, load), settings, progress, denoise=denoise)
        except ClipdenoiseError as error:  # The job goes by the reference's name already.
            raise type(error)(str(error).removeprefix(f"{sources[0]}: ")) from error
        (frame,) = _finished(iter([result]), Stack(Container(), load), fingerprint, preview)
    assert frame.record is not None
    return write_frame(frame, target, mask, noise_map, settings) | {"frames": frame.record.settings["frames"]}


def _check_writable(
    frame: Frame, target: Path, noise_map: Path | None, settings: Settings, *, is_stack: bool = False
) -> None:
    check = check_stack_writable_as if is_stack else check_writable_as
    check(target, frame, settings.channels)
    if noise_map:
        check(noise_map, frame, map_channels(target, noise_map, settings))


@contextmanager
def _opened(source: Path, settings: Settings) -> Iterator[Stack]:
    with opened(source, Overrides.of(settings), thread_count(settings.threads)) as stack:
        if settings.strip:  # What most runs do without is imported late.
            from clipdenoise.io.privacy import stripped_stack

            stack = stripped_stack(stack)
        yield stack


def _finished(
    results: Iterator[Frame], stack: Stack, fingerprint: str, preview: Path | None
) -> Iterator[Frame]:
    """The preview shows the first page from the middle on that is not blank, or else the last before it."""
    shown: tuple[int, Frame] | None = None
    for number, page in enumerate(results):
        assert page.record is not None
        if preview and page.noise and (shown is None or shown[0] < len(stack) // 2):
            shown = number, page
        yield replace(page, record=replace(page.record, fingerprint=fingerprint))
    if preview and shown:
        from clipdenoise.report.preview import write_preview

        before, after = stack.page(shown[0]), shown[1]
        # A mosaic may have been found in a grey file.
        before = replace(before, layout=after.layout, black_levels=after.black_levels)
        write_preview(preview, before, after, fingerprint)


def estimate_files(
    sources: Iterable[Path],
    settings: Settings,
    *,
    method: str = "frame",
    plot: Path | None = None,
    progress: Progress = no_progress,
) -> Profile:
    """The profile of one "frame", of a "stack" of one scene, or of "flats". A page counts as a frame."""

    def stacks() -> Generator[Stack, None, None]:
        for source in sources:
            with _opened(source, settings) as stack:
                single = Stack.of(stack.page(0)) if len(stack) == 1 else None
                progress(0.0)
                yield single or stack

    with closing(stacks()) as files:
        estimate, profile = estimate_stacks(files, settings, method, progress)
    if plot:
        from clipdenoise.report.plot import plot_estimate

        plot_estimate(plot, estimate)
    return profile
