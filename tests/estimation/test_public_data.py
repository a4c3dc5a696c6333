import numpy as np
import pytest

import clipdenoise
from benchmarks import estimation
from benchmarks.cases import codes
from benchmarks.data import data_path
from clipdenoise import io
from clipdenoise.errors import ClipdenoiseError
from tests.estimation.scenes import profile_of


def of_file(name):
    return profile_of(io.read(data_path(name)))


@pytest.mark.parametrize(("noise", "targets"), estimation.BSD_TARGETS.items())
@pytest.mark.slow
def test_photographs(noise, targets):
    assert (np.quantile(estimation.bsd_errors(*noise), [0.5, 0.9]) <= targets).all()


def test_the_papers_six_cases():
    assert np.mean(list(estimation.paper_errors().values())) < 0.015


def test_a_burst_agrees_with_its_64_frames():
    assert estimation.burst_error(stacked=False) < 0.03
    assert estimation.burst_error(stacked=True) < 0.02


def test_flats_of_a_ccd():
    gain, quadratic = estimation.ccd_errors()
    assert abs(gain) < 0.05 and abs(quadratic) < 0.3


def test_three_scenes_of_one_camera_agree():
    sigmas = estimation.s40_sigmas()
    assert max(sigmas) / min(sigmas) < 1.08
    assert sigmas == pytest.approx([0.0036] * 3, rel=0.06)


def test_a_sensor_that_saturates_softly():
    profile = of_file("raws/canon_d30_5s.crw")
    for plane in profile.planes.values():
        assert plane.saturation == "soft" and plane.a > 0
        assert plane.black_level + plane.clip_high * (4095 - plane.black_level) == pytest.approx(3800, abs=15)


@pytest.mark.parametrize("name", ["raws/rpi_imx296_dark_a.dng", "emva_ccd/b_020_snap_001.png"])
def test_real_darks_and_flats_have_one_level(name):
    assert "one_level" in codes(of_file(name))


def test_a_blown_raw_is_refused_and_a_lossy_one_is_not():
    with pytest.raises(ClipdenoiseError, match="saturated"):
        of_file("raws/rpi_imx296_all_blown.dng")
    assert codes(of_file("raws/canon_6d_lossy_linear.dng"))[0] == "lossy"


def test_a_dng_from_a_lossy_source_is_noticed():
    assert "not_linear" in codes(of_file("raws/gopro_hero7_chart_8508.dng"))


def test_small_piles_of_full_wells_are_found_in_a_frame_of_texture():
    planes = clipdenoise.estimate(clipdenoise.read(data_path("raws/nikon_d1_soft_green.nef"))).planes
    assert [planes[name].saturation for name in ("R", "G1", "G2", "B")] == ["hard", "soft", "soft", "hard"]
    assert [4095 * planes[name].clip_high for name in ("G1", "G2")] == pytest.approx([3980] * 2, abs=6)
