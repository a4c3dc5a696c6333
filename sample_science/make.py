"""Draws the simulated files in this folder: 2 DN a photon, an offset of 100 DN, 3 DN of read noise."""

from pathlib import Path

import numpy as np
import tifffile
from astropy.io import fits
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

HERE, random = Path(__file__).parent, np.random.default_rng(0)


def recorded(photons: NDArray[np.float64]) -> NDArray[np.uint16]:
    return np.rint(2 * random.poisson(photons) + random.normal(100, 3, photons.shape)).astype(np.uint16)


field = gaussian_filter(random.normal(size=(4, 160, 160)), (2, 9, 9))
field /= field.std()
nuclei, membranes = 60.0 * (field > 1.2), 25 * np.exp(-((field - 0.4) ** 2) / 0.02)
cells = gaussian_filter(np.stack([nuclei, membranes], 1), (0, 0, 1.2, 1.2)) + 2
names = {"Name": ["nuclei", "membranes"]}
metadata = {"axes": "TCYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "Channel": names}
tifffile.imwrite(HERE / "cells.ome.tif", recorded(cells), metadata=metadata, compression="zlib")

stars = (random.random((256, 256)) < 0.002) * 600 * (1 + random.pareto(1.5, (256, 256)))
rows, columns = np.indices(stars.shape)
nebula = 200 * np.exp(-((rows - 140) ** 2 + (columns - 110) ** 2) / 5000)
header = fits.Header({"OBJECT": "simulated field", "EXPTIME": 60.0})
fits.writeto(HERE / "sky.fits", recorded(gaussian_filter(stars, 1.2) + nebula + 60), header, overwrite=True)
