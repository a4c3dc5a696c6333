from dataclasses import replace

import numpy as np
import pytest
import rawpy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from clipdenoise import io, write
from clipdenoise.frame import Record
from tests.io.files import XTRANS, codes, fields_of, write_dng


def with_area(path, samples, area, cfa="RGGB", **options):
    tags = [(50829, 4, 4, area), *options.pop("tags", ())]
    return io.read(write_dng(path, samples, cfa, tags=tags, **options))


def whole_sensor(path):
    with rawpy.imread(str(path)) as raw:
        black = np.ravel(fields_of(path)["BlackLevel"])[0]
        return (raw.raw_image - float(black)) / (raw.white_level - black)


@given(st.sampled_from(["GRBG", XTRANS]), st.tuples(*[st.integers(0, 270)] * 4), st.sampled_from([1, 1.5]))
@pytest.mark.slow
def test_the_margins_are_written_on_the_pictures_scale(tmp_path_factory, cfa, sides, peak):
    folder, (top, left, below, right) = tmp_path_factory.getbasetemp(), sides
    samples = codes(top + 540 + below, left + 540 + right)
    frame = with_area(folder / "margins.dng", samples, (top, left, top + 540, left + 540), cfa)
    frame.data[0, 0], expected = peak, (samples - 256) / 3839
    expected[top, left] = peak
    for name in "margins once.dng", "margins twice.dng":
        write(folder / name, replace(frame, record=Record("declipped", {})))
        assert_allclose(whole_sensor(folder / name) * peak, expected, atol=3e-4)
        again = io.read(folder / name)
        assert again.layout == frame.layout
        assert_allclose(again.data, frame.data, atol=1e-4)
        frame = again


def test_masked_samples_keep_their_mean_under_each_planes_black(tmp_path):
    black = np.array([[200, 300], [400, 500]])
    samples = np.tile(black, (100, 100)) + np.random.default_rng(0).normal(0, 30, (200, 200))
    samples[1:, 41:] += 1000
    samples = samples.round().astype(np.uint16)
    area, repeat = (1, 41, 200, 200), [(50713, 3, 2, (2, 2))]
    frame = with_area(tmp_path / "in.dng", samples, area, black=black[::-1, ::-1], tags=repeat)
    write(tmp_path / "out.dng", replace(frame, record=Record("denoised", {})))
    masked = whole_sensor(tmp_path / "out.dng")[:, :40].reshape(100, 2, 20, 2) * 3750
    assert np.abs(masked.mean(axis=(0, 2))).max() < 2 and masked.std() == pytest.approx(30, rel=0.05)


@pytest.mark.parametrize(("channels", "bottom"), [("mosaic", 71), ("all", 70)])
def test_a_tiff_keeps_the_place_and_its_dng_gets_black_margins(tmp_path, channels, bottom):
    frame = with_area(tmp_path / "in.dng", codes(80, 100), (10, 20, 71, 96))
    write(tmp_path / "step.tif", replace(frame, record=Record("denoised", {})), channels=channels)
    write(tmp_path / "out.dng", io.read(tmp_path / "step.tif"))
    assert fields_of(tmp_path / "out.dng")["ActiveArea"] == (10, 20, bottom, 96)
    expected = np.pad(frame.data[: bottom - 10], ((10, 80 - bottom), (20, 4)))
    assert_allclose(whole_sensor(tmp_path / "out.dng"), expected, atol=1e-4)


def test_a_frame_that_was_cropped_has_no_margins(tmp_path):
    frame = with_area(tmp_path / "in.dng", codes(80, 100), (10, 20, 70, 96))
    write(tmp_path / "out.dng", replace(frame, data=frame.data[:40, :40]))
    assert whole_sensor(tmp_path / "out.dng").shape == (40, 40)
