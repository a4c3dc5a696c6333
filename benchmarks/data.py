"""The public test data, which is read in place and is not part of the project."""

import os
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import ArrayLike, NDArray

from clipdenoise.noise.model import NoiseModel

DATA = Path(os.environ.get("CLIPDENOISE_DATA", Path(__file__).parents[2] / "shared" / "data"))
SAMPLES = Path(__file__).parents[1] / "sample_raws"

#: The noise of Foi 2009, section 4.1.
PAPER_NOISE = {
    "S1": NoiseModel(0.004, 0.02**2, 0, 1),
    "S2": NoiseModel(1 / 30, 0.1**2, 0, 1),
    "S3": NoiseModel(0, 0.2**2, 0, 1),
}


class MissingError(Exception):
    """Data or a peer is absent: a test skips, and a benchmark says so."""


def data_path(name: str) -> Path:
    if not (DATA / name).exists():
        raise MissingError(f"the public test data has no {name} (set CLIPDENOISE_DATA)")
    return DATA / name


def picture(name: str | Path) -> NDArray[np.float64]:
    """An 8-bit picture of the test data, scaled to [0, 1]."""
    path = data_path(str(name))
    return (tifffile.imread(path) if path.suffix == ".tiff" else imagecodecs.imread(path)) / 255


def pictures(folder: str) -> list[NDArray[np.float64]]:
    return [picture(path) for path in sorted(data_path(folder).glob("*.png"))]


def psnr(estimate: ArrayLike, truth: ArrayLike) -> float:
    return float(-10 * np.log10(np.mean((np.asarray(estimate, np.float64) - truth) ** 2)))
