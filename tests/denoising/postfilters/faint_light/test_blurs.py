import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from clipdenoise.denoising.postfilters.faint_light.blurs import gaussian_blurs
from tests.estimation.scenes import LAYOUTS


@pytest.mark.parametrize("name", ["mono", "bayer", "xtrans"])
@pytest.mark.parametrize("width", [1.5, 5])
def test_blurs_agree_with_a_direct_convolution(name, width):
    layout = LAYOUTS[name]
    pattern = np.float32(np.array(layout.pattern) == layout.names[0])
    mask = np.tile(pattern, (71, 71))[:61, :71]
    samples = mask * np.random.default_rng(0).random(mask.shape, np.float32)
    ((blurred, own),) = gaussian_blurs(samples, pattern, np.array([width]))
    count = gaussian_filter(mask, width)
    assert blurred == pytest.approx(gaussian_filter(samples, width) / count, abs=2e-3)
    assert own[30, 36] == pytest.approx(1 / (2 * np.pi * width**2 * count[30, 36]), rel=0.01)
