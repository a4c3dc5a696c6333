from dataclasses import replace

import numpy as np
import pytest

from clipdenoise.errors import UsageError
from clipdenoise.estimation.single import estimate_frame
from clipdenoise.frame import RGGB, Frame
from clipdenoise.io.ownership import check_target
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.report.plot import draw_estimate, plot_estimate
from clipdenoise.simulation.drawing import add_noise
from tests.estimation.scenes import USUAL, scene


@pytest.fixture(scope="module")
def estimate():
    clean = 1.2 * scene(256)
    clean[1::2, 1::2] = 5  # Blue is blown, and has no points.
    return estimate_frame(Frame(add_noise(clean, USUAL), RGGB, source="$\\nosuch{$ \udcff\x1b 写真.dng"))


def test_each_plane_has_its_points_and_both_curves(estimate):
    panels = draw_estimate(estimate).axes
    assert [panel.get_title().split(":")[0] for panel in panels] == ["R", "G1", "G2", "B"]
    curves = {line.get_label(): line.get_data() for line in panels[1].lines}
    assert np.interp(1, *curves["unclipped"]) == pytest.approx(USUAL.sigma(1), rel=0.05)
    assert np.interp(0.5, *curves["clipped"]) == pytest.approx(USUAL.sigma(0.5), rel=0.05)
    assert np.interp(1, *curves["clipped"]) < 0.005
    drawn = np.concatenate([bars.lines[0].get_ydata() for bars in panels[1].containers]).astype(float)
    assert np.sort(drawn) == pytest.approx(np.sort(estimate.points["G1"].variance) ** 0.5)


def test_a_spectrum_gets_a_panel(estimate):
    spectrum = Spectrum(((0, 0, 0), (0.4, 1, 0.4), (0, 0, 0)))
    power = (
        draw_estimate(replace(estimate, profile=replace(estimate.profile, spectrum=spectrum)))
        .axes[4]
        .images[0]
        .get_array()
    )
    assert (power[64, 64], power[64, 0], power[0, 64]) == pytest.approx((1.8, 0.2, 1.8))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_any_name_is_drawn_and_the_file_is_known_as_ours(tmp_path, estimate, name, start):
    plot_estimate(tmp_path / name, estimate)
    assert (tmp_path / name).read_bytes().startswith(start)
    check_target(tmp_path / name, [], False)


def test_another_format_is_refused(tmp_path, estimate):
    with pytest.raises(UsageError, match="PNG, SVG or PDF"):
        plot_estimate(tmp_path / "a.txt", estimate)
    assert not list(tmp_path.iterdir())
