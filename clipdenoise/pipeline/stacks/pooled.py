"""A stack's noise: one model for each channel, pooled over its pages."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from clipdenoise.calibration.missing import set_aside
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.estimate import Estimate
from clipdenoise.estimation.series.pooling import of_one_page, page_statistics, pool
from clipdenoise.frame import Frame
from clipdenoise.frame.stack import Channel, Stack, named
from clipdenoise.io.profiles import parse_profile
from clipdenoise.noise.profile import Profile
from clipdenoise.pipeline.measuring import estimate_frames, noise_of, with_mosaic_found
from clipdenoise.runtime.blas import one_blas_thread
from clipdenoise.settings import Progress, Settings

ONE_FILE = "a file of several channels is measured by itself: give only that one"
BLANK = "every page is blank, so there is no noise to measure or remove"


def labels(channels: list[Channel]) -> list[str]:
    """What messages call each channel: nothing, if it is the only one."""
    if len(channels) == 1:
        return [""]
    return [
        f"channel {place}" + f" ({each.name})" * bool(each.name) for place, each in enumerate(channels, 1)
    ]


def labelled(label: str, warnings: tuple[str, ...]) -> list[str]:
    return [f"{label}: {line}" if label else line for line in warnings]


def settings_by_channel(settings: Settings, count: int) -> list[Settings]:
    """A profile that was measured on several channels gives each its own model."""
    listed = settings.profile.details.get("channels") if settings.profile else None
    if not isinstance(listed, list):
        return [settings] * count
    if len(listed) != count:
        raise ClipdenoiseError(
            f"the profile is for {len(listed)} channels, but the stack has {count}: "
            "estimate a profile from a file like this one"
        )
    return [replace(settings, profile=parse_profile(each)) if each else settings for each in listed]


def pooled_frames(stack: Stack, progress: Progress) -> Iterator[Frame | None]:
    """For each channel; None for a blank one. All pages are read first, so a damaged one fails early."""
    statistics = []
    for frame in stack:
        statistics.append(page_statistics(frame.data))
        progress(len(statistics) / len(stack))
    for channel in stack.container.channels():
        own = {number: found for number in channel.pages if (found := statistics[number])}
        yield pool(own, lambda number: set_aside(stack.page(number))[0]) if own else None


@dataclass(frozen=True)
class Treatment:
    """What all pages of a channel get."""

    settings: Settings
    #: Without samples: the frame as which grey pages are filtered, if they turned out to be a mosaic.
    mosaic: Frame | None = None

    def seen(self, page: Frame) -> Frame:
        if self.mosaic is None:
            return page
        metadata = replace(page.metadata, channels=self.mosaic.metadata.channels)
        return replace(
            page, layout=self.mosaic.layout, black_levels=self.mosaic.black_levels, metadata=metadata
        )


@one_blas_thread()
def pooled_treatments(stack: Stack, settings: Settings, progress: Progress) -> list[Treatment | None]:
    """For each channel, with its model; None for a blank one."""
    channels = stack.container.channels()
    found: list[Treatment | None] = []
    given = settings_by_channel(settings, len(channels))
    for frame, own, channel, label in zip(
        pooled_frames(stack, progress), given, channels, labels(channels), strict=True
    ):
        if frame is None:
            found.append(None)
            continue
        frame, remarks = with_mosaic_found(frame, own.profile)
        with named(label):
            profile = noise_of(frame, own, in_place=False)[1].warned(*remarks)
        mosaic = replace(frame, data=frame.data[:0].copy()) if remarks else None
        found.append(Treatment(replace(own, pooled=_of_one_page(profile, frame, stack, channel)), mosaic))
    if not any(found):
        raise ClipdenoiseError(f"{BLANK}: check the file")
    return found


def estimate_stacks(
    stacks: Iterator[Stack], settings: Settings, method: str, progress: Progress
) -> tuple[Estimate, Profile]:
    """The first channel's estimate, and the profile of all. The pages of several files follow one another."""
    first = next(stacks)
    if len(first.container.channels()) > 1 or (method == "frame" and len(first) > 1):
        found = _estimate_channels(first, settings, method, progress)
        if next(stacks, None):
            raise ClipdenoiseError(ONE_FILE)
        return next(filter(None, found)), joined(first, [each.profile if each else None for each in found])

    def frames(stacks: Iterator[Stack]) -> Iterator[Frame]:
        for stack in stacks:
            if len(channels := stack.container.channels()) > 1:
                raise ClipdenoiseError(ONE_FILE)
            yield from _pages(stack, channels[0], method, progress)

    pages = frames(itertools.chain([first], stacks))
    del first
    estimate = estimate_frames(pages, settings, method)
    return estimate, estimate.profile


def _estimate_channels(
    stack: Stack, settings: Settings, method: str, progress: Progress
) -> list[Estimate | None]:
    """By "frame" the pages are pooled. For a "stack" and for "flats" they are its frames."""
    channels = stack.container.channels()
    pooled = pooled_frames(stack, progress)
    found: list[Estimate | None] = []
    for channel, label in zip(channels, labels(channels), strict=True):
        if method != "frame":
            with named(label):
                found.append(estimate_frames(_pages(stack, channel, method, progress), settings, method))
        elif (frame := next(pooled)) is None:
            found.append(None)
        else:
            with named(label):
                estimate = estimate_frames([frame], settings, method)
            found.append(replace(estimate, profile=_of_one_page(estimate.profile, frame, stack, channel)))
    if not any(found):
        raise ClipdenoiseError(f"{BLANK}: check the file")
    return found


def joined(stack: Stack, profiles: list[Profile | None]) -> Profile:
    """The first channel's profile, which lists every channel's if there are several."""
    first, channels = next(filter(None, profiles), None), stack.container.channels()
    if first is None:
        raise ClipdenoiseError(f"{BLANK}: check the file")
    if len(channels) == 1:
        return first
    listed, warnings = [], []
    for profile, channel, label in zip(profiles, channels, labels(channels), strict=True):
        listed.append(profile and {"name": channel.name, **profile.to_dict()})
        warnings += labelled(label, profile.warnings if profile else (BLANK,))
    return replace(first, warnings=tuple(warnings), details={**first.details, "channels": listed})


def _of_one_page(profile: Profile, pooled: Frame, stack: Stack, channel: Channel) -> Profile:
    size = math.prod(stack.container.locate(channel.pages[0])[0].shape)
    return of_one_page(profile, size / pooled.data.size, len(channel.pages))


def _of_one_scene(stack: Stack, channel: Channel) -> list[int]:
    """Only along time does a hyperstack repeat a scene: take the first position, at its middle depth."""
    series, start = stack.container.locate(channel.pages[0])
    first = channel.pages[0] - start
    others = [axis for axis in series.axes if axis not in "TC"] if "T" in series.axes else []
    return [
        number
        for number in channel.pages
        if (number - first < series.count or series.count == series.size("C"))
        and all(series.place(number - first, axis) == series.size(axis) // 2 for axis in others)
    ]


def _pages(stack: Stack, channel: Channel, method: str, progress: Progress) -> Iterator[Frame]:
    numbers = _of_one_scene(stack, channel) if method == "stack" else channel.pages
    for done, number in enumerate(numbers, 1):
        yield stack.page(number)
        progress(done / len(numbers) * (len(stack) > 1))
