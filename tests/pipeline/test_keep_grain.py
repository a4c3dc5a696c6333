import numpy as np
import pytest

import clipdenoise
from benchmarks.cases import known
from clipdenoise.frame import RGGB, Frame
from clipdenoise.frame.stack import Stack
from clipdenoise.pipeline.driver import process
from clipdenoise.settings import Settings
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import USUAL, coloured

LIGHT = coloured(np.tile(np.linspace(0.1, 2.6, 256), (128, 1)), RGGB)
NOISY, PROFILE = Frame(add_noise(LIGHT, USUAL), RGGB), known(USUAL, RGGB.names)


def test_grain_is_recorded_and_leaves_the_highlights_as_they_were():
    plain, grainy = (clipdenoise.denoise(NOISY, PROFILE, preset="fast", keep_grain=x) for x in (0, 0.5))
    assert grainy.record.settings["keep_grain"] == 0.5
    assert (grainy.data - plain.data)[:, 20:60].std() > 0.005
    plain, grainy = (clipdenoise.declip(each, highlights="bound").data for each in (plain, grainy))
    assert grainy[:, 120:] == pytest.approx(plain[:, 120:], abs=1e-4)


def test_two_steps_equal_one():
    settings = Settings(profile=PROFILE, preset="fast", keep_grain=0.5, declip=True)
    (half,), (whole,) = (
        process(Stack.of(NOISY), settings, denoise=True, declip=each) for each in (False, True)
    )
    assert np.array_equal(whole.data, clipdenoise.declip(half).data)
