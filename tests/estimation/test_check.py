from unittest.mock import patch

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import clipdenoise
from benchmarks.data import picture, psnr
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.noise.model import NoiseModel
from clipdenoise.simulation.drawing import add_noise


@pytest.mark.parametrize("name", ["man1024.tiff", "kodak/kodim01.png", "kodak/kodim04.png"])
@pytest.mark.parametrize("a", [0.0005, 0.002, 0.004, 0.02])
def test_a_blur_in_the_filters_place_is_refused_where_it_is_worse_than_the_input(name, a):
    clean = np.atleast_3d(picture(f"pictures/{name}")).mean(2)[:512, :512]
    noisy = add_noise(clean, NoiseModel(a, a / 10))
    loss = psnr(noisy, clean) - psnr(gaussian_filter(noisy, 3), clean)
    blurred = patch(
        "clipdenoise.denoising.filtering.filter_with",
        lambda _, samples, __: gaussian_filter(samples[:, :], 3),
    )
    with blurred:
        if loss > 0.5:
            with pytest.raises(ClipdenoiseError, match="removed signal"):
                clipdenoise.denoise(noisy, refine=False)
        elif loss < -1.5:
            assert psnr(clipdenoise.denoise(noisy, refine=False), clean) > psnr(noisy, clean)
        else:
            pytest.skip("the blur is about as good as the input")
