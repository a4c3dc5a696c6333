"""Running the method only as far as the noise model: of one frame, of a still scene's frames, or of flats."""

from collections.abc import Iterator

from clipdenoise.calibration.missing import count_missing
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.estimate import Estimate
from clipdenoise.estimation.series.still import estimate_stack
from clipdenoise.frame import Frame
from clipdenoise.frame.stack import Channel, Stack, named
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.darks import darks_of
from clipdenoise.pipeline.driver import measure_channels, start
from clipdenoise.pipeline.method import CALIBRATE, MEASURE, run
from clipdenoise.pipeline.summary import joined, of_files
from clipdenoise.runtime.blas import one_blas_thread
from clipdenoise.settings import Progress, Settings, no_progress
from clipdenoise.work import Work

ONE_FILE = "a file of several channels is measured by itself: give only that one"


@one_blas_thread()
def estimate_stacks(
    stacks: Iterator[Stack], settings: Settings, method: str = "frame", progress: Progress = no_progress
) -> tuple[Estimate, Profile]:
    """The first channel's estimate, and the profile of all. The pages of several files follow one another."""
    stack = next(stacks)
    channels = stack.container.channels()

    def pages(channel: Channel) -> Iterator[Frame]:
        nonlocal stack  # So that only one file is in memory.
        yield from _pages(stack, channel, method, progress)
        for stack in stacks if len(channels) == 1 else ():
            if len(own := stack.container.channels()) > 1:
                raise ClipdenoiseError(ONE_FILE)
            yield from _pages(stack, own[0], method, progress)

    works: Iterator[Work | None]
    if method != "frame":
        works = (_measure_series(pages(each), settings, method, each.label) for each in channels)
    elif len(stack) > 1:
        works = measure_channels(stack, settings, progress)
    else:
        works = iter([run(CALIBRATE + MEASURE, start(stack.page(0), settings, darks_of(settings)))])
    frames, estimates = [], []
    for work in works:
        if work and work.missing is not None:
            count_missing(work)
        frames.append(work.frame.without_samples() if work else None)
        estimates.append(work.estimate if work else None)
    if next(stacks, None):
        raise ClipdenoiseError(ONE_FILE)
    return next(filter(None, estimates)), joined(channels, frames).noted(*of_files(frames))


def _measure_series(frames: Iterator[Frame], settings: Settings, method: str, label: str) -> Work:
    from clipdenoise.estimation.series.flats import estimate_flats  # It loads SciPy, which is slow.

    last: list[Work] = []

    def calibrated(frame: Frame) -> Frame:
        earlier = last.pop().frame.diagnostics if last else ()
        last.append(run(CALIBRATE, start(frame.noted(*earlier), settings, darks_of(settings))))
        return last[0].frame

    with named(label):
        pages = map(calibrated, frames)
        estimate = estimate_flats(pages) if method == "flats" else estimate_stack(pages, settings.spectrum)
    last[0].estimate = estimate
    last[0].adopt(estimate.profile)
    return last[0]


def _pages(stack: Stack, channel: Channel, method: str, progress: Progress) -> Iterator[Frame]:
    numbers = _of_one_scene(stack, channel) if method == "stack" else channel.pages
    for done, number in enumerate(numbers, 1):
        yield stack.page(number)
        progress(done / len(numbers) * (len(stack) > 1))


def _of_one_scene(stack: Stack, channel: Channel) -> list[int]:
    """Only along time does a hyperstack repeat a scene: take the first position, at its middle depth."""
    series, offset = stack.container.locate(channel.pages[0])
    first = channel.pages[0] - offset
    others = [axis for axis in series.axes if axis not in "TC"] if "T" in series.axes else []
    return [
        number
        for number in channel.pages
        if (number - first < series.count or series.count == series.size("C"))
        and all(series.place(number - first, axis) == series.size(axis) // 2 for axis in others)
    ]
