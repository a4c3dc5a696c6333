"""Doing no harm, on random sensors and scenes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

import clipdenoise
from benchmarks.cases import Picture, codes
from benchmarks.data import pictures, psnr
from benchmarks.sensors import QUIRKS, random_case
from clipdenoise.diagnostics import Code
from clipdenoise.noise.response import linearize
from clipdenoise.runtime.machine import thread_count
from clipdenoise.runtime.threads import in_threads

#: By quirk. No constant was set on these seeds.
SEEDS = {"": range(20_000, 21_000)} | dict.fromkeys(QUIRKS, range(21_000, 21_200))
#: In dB.
HARM = 0.1


@dataclass(frozen=True)
class Trial:
    description: str
    #: In dB over the input. None where the frame was refused, and then `refusal` is why.
    gain: float | None
    codes: tuple[str, ...] = ()
    refusal: str = ""


def trials(
    seed: int, scenes: Sequence[Picture] = (), side: int = 288, quirk: str = ""
) -> tuple[Trial, Trial]:
    """With the model known, and blind."""
    case = random_case(seed, scenes, side, quirk)

    def trial(profile: object) -> Trial:
        try:
            result = clipdenoise.denoise(case.frame, profile, threads=1)
        except clipdenoise.ClipdenoiseError as error:
            return Trial(case.description, None, refusal=str(error))
        is_blown = np.array_equal(result, case.frame)  # All over, so that both are exact.
        gain = 0 if is_blown else psnr(result, case.truth) - psnr(case.frame, case.truth)
        return Trial(case.description, gain, tuple(codes(result)))

    return trial(case.profile), trial(None)


def photographs() -> list[Picture]:
    return [
        linearize(each if each.ndim == 3 else np.dstack([each] * 3), "srgb")
        for each in pictures("pictures/kodak") + pictures("pictures/bsd")[::3]
    ]


#: How the refusal of a result begins to give its cause.
REMOVED = Code.REMOVED_SIGNAL.value.partition("{")[0]


def is_alarm(trial: Trial, quirk: str = "") -> bool:
    """The result or the true model was called wrong, or even noise was called uneven."""
    wrong = {
        "removed_signal",
        "model_too_strong",
        "model_too_weak",
        "border",
        "stray_values",
        "pattern_contradicted",
    }
    wrong |= set() if quirk == "uneven" else {"shading", "uneven_noise"}
    return REMOVED in trial.refusal or not wrong.isdisjoint(trial.codes)


def sweep() -> Iterator[dict[str, str]]:
    """Random sensors and scenes

    Frames of 288 x 288 samples: 10 to 16 bits, any black level, 100 to 100,000 electrons, 1 to 25
    electrons of read noise, nine layouts, from 6 stops under to 2 over. The scenes are generated, from
    smooth to all texture, or cut from Kodak and BSD. The gain is in PSNR over the input. The noise is
    plain, or has one quirk: read noise with an excess kurtosis of up to 13; a correlation of up to 0.3 along
    rows or columns; or a variance that rises up to 12 times, smoothly or in steps, which even the known model
    has to map.
    """
    scenes = photographs()
    for quirk, seeds in SEEDS.items():
        pairs = in_threads(partial(trials, scenes=scenes, quirk=quirk), seeds, thread_count(None))
        for model, tried in zip(("known", "blind"), zip(*pairs, strict=True), strict=True):
            gains = np.array([trial.gain for trial in tried if trial.gain is not None])
            yield {
                "Noise": f"{quirk or 'plain'}, {len(seeds)} frames",
                "Model": model,
                "Mean gain": f"{gains.mean():.2f} dB",
                "Worst": f"{gains.min():.2f} dB",
                f"Over {HARM} dB worse": f"{np.mean(gains < -HARM):.1%}",
                "Refused": str(len(tried) - len(gains)),
                "Called correlated": str(sum("correlated" in trial.codes for trial in tried)),
                "False alarms": str(sum(is_alarm(trial, quirk) for trial in tried)),
            }


BENCHMARKS = [sweep]
