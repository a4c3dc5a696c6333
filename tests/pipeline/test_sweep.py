"""No harm and no false alarm, on random sensors and scenes."""

import pytest

import clipdenoise
from benchmarks.data import psnr
from benchmarks.sensors import QUIRKS, random_case
from benchmarks.sweep import HARM, is_alarm, photographs, trials

#: All texture at base ISO, where glints pass for hot pixels and texture for noise.
HARD = [53, 61, 101, 211, 436]


@pytest.mark.parametrize("seeds", [range(20), range(20, 40)])
@pytest.mark.slow
def test_random_cases(seeds):
    known, blind = zip(*(trials(seed, side=192) for seed in seeds), strict=True)
    assert [trial for trial in known if trial.gain < -HARM] == []
    assert [trial for trial in blind if trial.gain < -2] == []
    assert sum(trial.gain < -HARM for trial in blind) <= 1
    assert [trial for trial in known + blind if is_alarm(trial)] == []
    assert sum(trial.gain for trial in blind) / len(blind) > 4


@pytest.mark.parametrize("quirk", QUIRKS)
@pytest.mark.slow
def test_random_cases_of_real_noise(quirk):
    tried = [trial for seed in range(40, 52) for trial in trials(seed, side=192, quirk=quirk)]
    assert [trial for trial in tried if trial.gain < -HARM or is_alarm(trial, quirk)] == []
    assert sum(trial.gain for trial in tried) / len(tried) > 4


@pytest.mark.parametrize("seed", HARD)
def test_foliage_at_base_iso(seed):
    known, blind = trials(seed)
    assert "foliage" in known.description
    assert known.gain > -HARM
    assert blind.gain > -0.5
    assert "filtering_reduced" in blind.codes


@pytest.mark.parametrize("seed", [82, 466, 658])
def test_photographs_whose_texture_passes_for_noise(seed):
    known, blind = trials(seed, photographs())
    assert min(known.gain, blind.gain) > -1
    assert not is_alarm(known)


def test_texture_that_passes_for_long_tails_is_kept_with_the_rest():
    case = random_case(20243)
    result = clipdenoise.denoise(case.frame)
    assert result.noise.tails and result.noise.trusted_share < 0.1
    assert psnr(result, case.truth) > psnr(case.frame, case.truth) - HARM
