"""Running the method over a stack, a few pages at a time. A single frame is a stack of one."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

from clipdenoise.calibration.missing import mask_missing
from clipdenoise.denoising.filters import find_filter
from clipdenoise.diagnostics import Code, Diagnostic
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.series.darks import MasterDark
from clipdenoise.estimation.series.pooling import page_statistics, pool, pool_next
from clipdenoise.frame import Frame, Record, value_range
from clipdenoise.frame.stack import Channel, Stack, named
from clipdenoise.io.profiles import parse_profile
from clipdenoise.pipeline.darks import darks_of
from clipdenoise.pipeline.method import (
    AFTER_SEQUENCE,
    BEFORE_SEQUENCE,
    CALIBRATE,
    DECLIP,
    FINISH,
    MEASURE,
    REMOVE_NOISE,
    STARS,
    run,
)
from clipdenoise.runtime.blas import one_blas_thread
from clipdenoise.runtime.machine import thread_count
from clipdenoise.runtime.threads import in_threads
from clipdenoise.settings import FILTERS, Progress, Settings, no_progress
from clipdenoise.work import Work

#: Pages are filtered side by side up to this many samples. Past it, the threads share a page.
SAMPLES_AT_ONCE = 1 << 24
#: The share of the progress that reading all pages once stands for.
MEASURING = 0.05


def process(
    stack: Stack,
    settings: Settings,
    progress: Progress = no_progress,
    *,
    denoise: bool,
    declip: bool,
    in_place: bool = False,
) -> Generator[Frame, None, None]:
    """Each page's result, in order. A stack's blank page is passed on as it is, without a noise model."""
    first, channels, threads = stack.page(0), stack.container.channels(), thread_count(settings.threads)
    if denoise and first.is_denoised:
        raise ClipdenoiseError("it is already denoised: run denoise on the original")
    if first.record and first.record.stage == "declipped":
        raise ClipdenoiseError("it is already declipped: run declip on the raw, or on the result of denoise")
    find_filter(settings.filter)
    # Nothing says that a user's filter, or the bm3d package, may be called from two threads.
    is_ours = settings.filter in FILTERS and settings.filter != "reference"
    at_once = max(min(threads, len(stack), SAMPLES_AT_ONCE // first.data.size), 1) if is_ours else 1
    del first
    channel_of = stack.container.channel_numbers()
    chosen, darks = _settings_by_channel(settings, channels), darks_of(settings) if denoise else None
    is_joint = denoise and settings.dims == 3 and bool(stack.container.sequence_letters)
    pooled: list[Frame | None] = [None] * len(channels)

    def report(pages: float) -> None:
        progress(MEASURING + (1 - MEASURING) * pages / len(stack) if len(stack) > 1 else pages)

    def begin(page: tuple[int, Frame]) -> tuple[int, Work | Frame]:
        (number, frame), channel = page, pooled[channel_of[page[0]]]
        if len(stack) > 1 and ((denoise and channel is None) or _is_blank(frame, channel)):
            record = Record("declipped" if declip else "denoised", {})
            return number, replace(frame, record=record, quantized=False)
        work = start(frame, chosen[channel_of[number]], darks, is_recalled=not denoise)
        work.threads, work.in_place, work.is_page = threads // at_once, in_place, len(stack) > 1
        work.progress = no_progress if at_once > 1 else lambda part: report(number + part)
        with named(stack.called(number)):
            if denoise:
                work.note(*[Code.NO_SEQUENCE()] * (settings.dims == 3 and not is_joint))
                run(CALIBRATE, work)
                if channel:
                    work.adopt_from(channel)
                else:
                    run(MEASURE, work)
                run(REMOVE_NOISE + (BEFORE_SEQUENCE if is_joint else STARS), work)
        return number, work

    def finish(page: tuple[int, Work | Frame]) -> Frame:
        number, work = page
        if isinstance(work, Frame):
            return work
        with named(stack.called(number)):
            return run(AFTER_SEQUENCE * is_joint + FINISH * denoise + DECLIP * declip, work).frame

    with one_blas_thread():  # Once, since setting the limit takes as long as a small page.
        if denoise and len(stack) > 1:
            measured = measure_channels(stack, settings, lambda done: progress(MEASURING * done))
            pooled = [work.frame.without_samples() if work else None for work in measured]
        if is_joint:
            from clipdenoise.pipeline.sequences import filter_sequences

            begun = in_threads(begin, enumerate(stack), at_once)
            results = in_threads(finish, filter_sequences(begun, stack.container, threads), at_once)
        else:
            results = in_threads(lambda page: finish(begin(page)), enumerate(stack), at_once)
        for done, result in enumerate(results, 1):
            yield result
            report(done)


def start(frame: Frame, settings: Settings, darks: MasterDark | None, *, is_recalled: bool = False) -> Work:
    """Under the camera curve that was asked for, or else the one that the model was measured under."""
    response, model = settings.response, settings.profile
    if is_recalled and frame.record and not settings.has_model:
        model = parse_profile(frame.record.profile)
    response = model.response if model and response is None else response
    return Work(frame, settings, thread_count(settings.threads), response=response, darks=darks)


def measure_channels(stack: Stack, settings: Settings, progress: Progress) -> Iterator[Work | None]:
    """The work on a frame that is pooled from each channel's pages, or None if they are all blank."""
    channels, darks, statistics = stack.container.channels(), darks_of(settings), {}
    chosen, channel_of = _settings_by_channel(settings, channels), stack.container.channel_numbers()
    noted: dict[Code, Diagnostic] = {}

    def calibrated(number: int) -> Frame:
        work = start(stack.page(number), chosen[channel_of[number]], darks)
        with named(stack.called(number)):
            return run(() if _is_constant(work.frame) else CALIBRATE, work).frame

    for number in range(len(stack)):  # All pages are read first, so a damaged one fails early.
        frame = calibrated(number)
        statistics[number] = page_statistics(frame.data)
        noted |= {each.code: each for each in frame.diagnostics}
        progress((number + 1) / len(stack))
    if not any(statistics.values()):
        raise ClipdenoiseError(f"{Code.BLANK.value}: check the file")
    for channel, own in zip(channels, chosen, strict=True):
        if not (pages := {number: found for number in channel.pages if (found := statistics[number])}):
            yield None
            continue
        work = start(pool(pages, calibrated).noted(*noted.values()), own, darks)
        work.next_pages = partial(pool_next, pages, calibrated) if len(pages) > 1 else None
        with named(channel.label):
            mask_missing(work)
            run(MEASURE, work)
        profile = work.profile.with_photons_times(channel.page_size / work.frame.data.size)
        work.adopt(replace(profile, details=profile.details | {"pages": len(channel.pages)}))
        yield work


def _settings_by_channel(settings: Settings, channels: list[Channel]) -> list[Settings]:
    """A profile that was measured on several channels gives each its own model."""
    listed = settings.profile.details.get("channels") if settings.profile else None
    if not isinstance(listed, list) or sum(len(each.pages) for each in channels) == 1:
        return [settings] * len(channels)
    if len(listed) != len(channels):
        raise ClipdenoiseError(
            f"the profile is for {len(listed)} channels, but the stack has {len(channels)}: "
            "estimate a profile from a file like this one"
        )
    return [replace(settings, profile=parse_profile(each)) if each else settings for each in listed]


def _is_constant(frame: Frame) -> bool:
    low, high = value_range(frame.data)
    return not low < high


def _is_blank(frame: Frame, channel: Frame | None) -> bool:
    """A dropped page holds one value, or none. So does a blown one, but that can be declipped."""
    if not _is_constant(frame):
        return False
    recorded = frame.record.profile if frame.record else {}
    known = channel.noise.to_dict() if channel and channel.noise else recorded
    tops = [plane["clip_high"] for plane in known.get("planes", {}).values() if plane["saturation"] != "none"]
    return not any(value_range(frame.data)[0] >= top for top in tops)
