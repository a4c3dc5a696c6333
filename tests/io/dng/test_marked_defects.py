"""Pixels that a file itself marks as bad."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.cases import codes as reported
from benchmarks.dng import written_unfiltered
from clipdenoise import denoise, estimate, io
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame.flags import DEFECTIVE
from clipdenoise.pipeline.files import process_file
from clipdenoise.pipeline.saving import save
from clipdenoise.settings import Settings
from tests.io.files import XTRANS, codes, rw2, write_dng

NOISE = (5e-4, 2e-6)


def opcode_list(number, parameters, code=51008):
    data = struct.pack(">II4sII", 1, number, b"\1\3\0\0", 0, len(parameters)) + parameters
    return code, 7, len(data), data


def constant(value):
    return opcode_list(4, struct.pack(">II", value, 0))


def listed(points, boxes=(), code=51008):
    places = np.array([*np.ravel(points), *np.ravel(boxes)], ">i4").tobytes()
    return opcode_list(5, struct.pack(">III", 0, len(points), len(boxes)) + places, code)


def shot(side=192):
    """A smooth scene, and its samples."""
    y, x = np.indices((side, side))
    truth = 0.3 + 0.25 * np.sin(x / 17) * np.cos(y / 23)
    noisy = np.random.default_rng(0).normal(truth, np.sqrt(NOISE[0] * truth + NOISE[1]))
    return truth, (noisy * 3839 + 256).round().astype(np.uint16)


@pytest.mark.parametrize("cfa", ["RGGB", XTRANS, None])
@pytest.mark.parametrize("kind", ["constant", "list"])
def test_marked_points_clusters_and_columns_are_corrected(tmp_path, cfa, kind):
    truth, samples = shot()
    bad = np.zeros(samples.shape, bool)
    bad[5::16, 3::16] = bad[40:43, 40:43] = bad[:, 100] = True
    points = np.argwhere(bad[:, :100])
    points = [*points, *(np.argwhere(bad[:, 101:]) + np.array([0, 101]))]
    mark = constant(0) if kind == "constant" else listed(points, [(0, 100, 192, 101)])
    samples[bad] = 0 if kind == "constant" else 3900
    source = write_dng(tmp_path / "in.dng", samples, cfa, tags=[mark])
    settings = Settings(noise=NOISE, preset="fast", keep_hot_pixels=True)
    facts = process_file(source, tmp_path / "out.dng", settings)
    assert facts["hot_pixels"] == bad.sum() and reported(facts) == []
    # One sample's noise is 0.012, and an uncorrected one is off by 0.1 to 0.9.
    assert np.abs(io.read(tmp_path / "out.dng").data - truth)[bad].max() < 0.03


def test_python_corrects_them_before_it_measures(tmp_path):
    truth, samples = shot(256)
    sound = estimate(io.read(write_dng(tmp_path / "sound.dng", samples)))
    samples[5::8, 3::8] = 0
    frame = io.read(write_dng(tmp_path / "in.dng", samples, tags=[constant(0)]))
    assert estimate(frame).a == pytest.approx(sound.a, rel=0.05)
    assert np.abs(denoise(frame, noise=NOISE, preset="fast").data - truth).max() < 0.03
    assert frame.data[5, 3] < 0
    (warning,) = save(tmp_path / "copy.dng", frame)["diagnostics"]
    assert warning.figures == {"parts": ["the list of bad pixels"]}


@pytest.mark.parametrize(("code", "corner"), [(51008, (3, 4)), (51009, (0, 0))])
def test_the_first_list_counts_from_the_sensors_corner(tmp_path, code, corner):
    points = np.array([(7, 9), (-1, 2), (2, -3), (39, 39), (40, 5), (2**30, 0)]) + corner
    boxes = np.array([(-2, 20, 2, 22), (30, 38, 31, 99)]) + corner * 2
    tags = [(50829, 4, 4, (3, 4, 43, 44)), listed(points, boxes, code)]
    frame = io.read(write_dng(tmp_path / "in.dng", codes(48, 48), tags=tags))
    expected = np.zeros((40, 40), bool)
    expected[7, 9] = expected[39, 39] = expected[:2, 20:22] = expected[30, 38:] = True
    assert_array_equal(frame.flagged(DEFECTIVE), expected)


@pytest.mark.parametrize(("start", "count", "warnings"), [([5, 6], 1, []), ([5, 5], 0, ["opcodes_lost"])])
def test_the_constant_is_a_code_before_linearization(tmp_path, start, count, warnings):
    samples = codes(40, 40, low=1, high=256)
    samples[3, 3] = 0
    table = (50712, 3, 256, (*start, *range(300, 554)))
    frame = io.read(write_dng(tmp_path / "in.dng", samples, tags=[table, constant(0)]))
    assert frame.count(DEFECTIVE) == count
    assert [each.code.name.lower() for each in frame.diagnostics] == warnings


def test_impossible_lists_are_refused(tmp_path):
    short = opcode_list(5, struct.pack(">5I", 0, 2**31, 0, 1, 1))
    with pytest.raises(ClipdenoiseError, match="list of bad pixels breaks off"):
        io.read(write_dng(tmp_path / "in.dng", codes(40, 40), tags=[short]))
    frame = io.read(write_dng(tmp_path / "in.dng", codes(40, 40), tags=[listed([], [(0, 0, 40, 30)])]))
    with pytest.raises(ClipdenoiseError, match="marks 75% of its pixels as bad"):
        denoise(frame, noise=NOISE)


@pytest.mark.parametrize(("black", "are_dead"), [(0, True), (2000, False)])
def test_panasonics_zeros_are_dead_pixels_unless_noise_reaches_them(tmp_path, black, are_dead):
    """The samples are spread over all codes, so a high black has many on the way down to zero."""
    (source := tmp_path / "in.rw2").write_bytes(rw2(more=[(code, 3, black + 1) for code in (28, 29, 30)]))
    frame = io.read(source)
    zeros = frame.data * frame.span("R") + frame.black("R") < 0.5
    assert zeros.sum() > 5
    assert_array_equal(frame.flagged(DEFECTIVE), zeros & are_dead)
    assert not io.read(written_unfiltered(source)).count(DEFECTIVE)
