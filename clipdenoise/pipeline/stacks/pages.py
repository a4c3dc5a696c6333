"""The chain over the pages of a stack, of which only a few are in memory at a time."""

from collections.abc import Generator
from dataclasses import replace
from typing import Literal

from clipdenoise.frame import Frame, Record, value_range
from clipdenoise.frame.stack import Stack, named
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.chain import declip_result, declip_stored, denoise_frame
from clipdenoise.pipeline.result import Result
from clipdenoise.pipeline.stacks.pooled import Treatment, pooled_treatments, settings_by_channel
from clipdenoise.runtime.blas import one_blas_thread
from clipdenoise.runtime.machine import thread_count
from clipdenoise.runtime.threads import in_threads
from clipdenoise.settings import FILTERS, Progress, Settings, no_progress

#: Pages are filtered side by side up to this many samples. Past it, the threads share a page.
SAMPLES_AT_ONCE = 1 << 24
#: The share of the progress that reading all pages once stands for.
MEASURING = 0.05
#: The profile of a blank page, which is left as it is.
NO_MODEL = Profile(0, 0, {})


def needs_filter(frame: Frame, declip_only: bool) -> bool:
    """`declip` filters only a fresh raw."""
    return not declip_only or (frame.is_raw and not frame.is_denoised)


def process_frame(
    frame: Frame, settings: Settings, progress: Progress = no_progress, *, declip_only: bool, in_place: bool
) -> Result:
    if not needs_filter(frame, declip_only):
        return declip_stored(frame, settings)
    result = denoise_frame(frame, settings, progress, in_place=in_place)
    return declip_result(result, settings) if declip_only or settings.declip else result


def process_pages(
    stack: Stack, settings: Settings, progress: Progress = no_progress, *, declip_only: bool
) -> Generator[Result, None, None]:
    """Each page's result, in order."""
    channels, first = stack.container.channels(), stack.page(0)
    models: list[Treatment | None] = list(map(Treatment, settings_by_channel(settings, len(channels))))
    if needs_filter(first, declip_only) and not first.is_denoised:
        models = pooled_treatments(stack, settings, lambda done: progress(MEASURING * done))
    own = {number: model for channel, model in zip(channels, models, strict=True) for number in channel.pages}

    threads = thread_count(settings.threads)
    # Nothing says that a user's filter, or the bm3d package, may be called from two threads.
    is_ours = settings.filter in FILTERS and settings.filter != "reference"
    abreast = max(min(threads, len(stack), SAMPLES_AT_ONCE // first.data.size), 1) if is_ours else 1
    del first

    def report(pages: float) -> None:
        progress(MEASURING + (1 - MEASURING) * pages / len(stack))

    def work(page: tuple[int, Frame]) -> Result:
        number, frame = page
        within: Progress = no_progress if abreast > 1 else lambda part: report(number + part)
        model = own[number]
        if model is None or _is_blank(frame, model.settings):
            stage: Literal["denoised", "declipped"] = (
                "declipped" if declip_only or settings.declip else "denoised"
            )
            return Result(replace(frame, record=Record(stage, {}), quantized=False), NO_MODEL)
        with named(stack.called(number)):
            chosen = replace(model.settings, threads=threads // abreast)
            return process_frame(model.seen(frame), chosen, within, declip_only=declip_only, in_place=False)

    with one_blas_thread():  # Once, since setting the limit takes as long as a small page.
        for done, result in enumerate(in_threads(work, enumerate(stack), abreast), 1):
            yield result
            report(done)


def _is_blank(frame: Frame, settings: Settings) -> bool:
    """A dropped page holds one value, or none. So does a blown one, but that can be declipped."""
    low, high = value_range(frame.data)
    if low < high:
        return False
    known = settings.pooled.to_dict() if settings.pooled else frame.record.profile if frame.record else {}
    tops = [plane["clip_high"] for plane in known.get("planes", {}).values() if plane["saturation"] != "none"]
    return not any(low >= top for top in tops)
