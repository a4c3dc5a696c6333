import numpy as np
from scipy import ndimage

from clipdenoise.highlights.reconstruction.feathering import _region_depths


def test_depths_agree_with_scipy():
    core = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(90, 130)), 5) > 0
    (depths, deepest), (labels, count) = _region_depths(core), ndimage.label(core)
    np.testing.assert_allclose(depths, ndimage.distance_transform_edt(core), rtol=0.03)
    assert np.array_equal(deepest, ndimage.maximum(depths, labels, np.arange(count + 1))[labels])
