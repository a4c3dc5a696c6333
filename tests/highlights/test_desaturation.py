from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import clipdenoise
from benchmarks.cases import known
from benchmarks.dng import sampled
from clipdenoise import io
from clipdenoise.frame import RGB, RGGB, Frame, Record
from clipdenoise.frame.metadata import Metadata
from clipdenoise.io.fields.colour import colour_tags
from clipdenoise.io.patterns import parse_cfa
from clipdenoise.noise.model import NoiseModel
from clipdenoise.pipeline.saving import save
from clipdenoise.report.rendering import develop
from clipdenoise.simulation.drawing import add_noise
from tests.io.files import MATRIX, NEUTRAL, XTRANS

#: Grey that rises from left to right, until every plane is far past its clip level
RAMP = np.broadcast_to(np.linspace(0.1, 3, 2401)[:, None] * NEUTRAL, (37, 2401, 3))


def clipped_ramp(layout, clips):
    seen = np.minimum(RAMP, clips)
    bounds = {name: [None, clips["RGB".index(name[0])]] for name in layout.names}
    data = (sampled(seen, layout) if layout.pattern else seen).astype(np.float32)
    metadata = Metadata(tags=colour_tags(MATRIX, NEUTRAL))
    return Frame(
        data, layout, white_level=4095, metadata=metadata, record=Record("declipped", {}, {}, bounds)
    )


@pytest.mark.parametrize("layout", [RGGB, parse_cfa(XTRANS), RGB])
@pytest.mark.parametrize("clips", [(1.2, 1.2, 1.2), (1.0, 0.8, 1.0), (1.3, 1.05, 1.15), (0.9, 1.1, 0.93)])
def test_a_grey_ramp_stays_grey_through_every_clip_and_ends_at_white(tmp_path, layout, clips):
    frame = clipped_ramp(layout, clips)
    white = 2 ** save(tmp_path / "out.dng", frame)["headroom_ev"]
    assert white == pytest.approx(max(*clips, 1), rel=1e-3)
    stored = io.read(tmp_path / "out.dng")
    assert_allclose(stored.data[:, -100:], white, rtol=1e-6)
    assert np.ptp(develop(stored, shrink=6, white=white), axis=2).max() < 0.05
    for name, index in layout.sites():
        measured = frame.data[index] < np.float32(frame.record.bounds[name][1])
        assert_allclose(stored.data[index][measured], frame.data[index][measured], atol=2e-5)


def test_a_full_well_that_passes_for_a_recovered_green_does_not_turn_magenta(tmp_path):
    model = NoiseModel(1e-4, 1e-7, clip_high=1)
    noisy = add_noise(sampled(RAMP[:1].repeat(96, 0), RGGB), model)
    for _, index in list(RGGB.sites())[1:3]:
        wells = 1 + 0.022 * np.random.default_rng(1).normal(0.3, 1, noisy[index].shape)
        noisy[index] = np.minimum(noisy[index], wells)
    frame = replace(clipped_ramp(RGGB, (1, 1, 1)), data=noisy, record=None)
    denoised = clipdenoise.denoise(frame, known(model, RGGB.names), preset="fast")
    white = 2 ** save(tmp_path / "out.dng", clipdenoise.declip(denoised, highlights="bound"))["headroom_ev"]
    assert_allclose(develop(io.read(tmp_path / "out.dng"), white=white)[4:-4, 1900:], white, atol=1e-3)
