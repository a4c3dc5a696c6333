"""Imported once by the process that the tests' workers are forked from."""

import gc
import tempfile
from pathlib import Path

import astropy.io.fits  # noqa: F401
import numpy as np
import scipy.ndimage  # noqa: F401

import clipdenoise.batch.jobs
import clipdenoise.report.plot
import tests.warm_workers  # noqa: F401
from clipdenoise.pipeline.files import merge_files, process_file
from clipdenoise.settings import Settings
from clipdenoise.simulation.files import simulate_file

with tempfile.TemporaryDirectory() as folder:
    raw, preview = Path(folder, "raw.dng"), Path(folder, "preview.png")
    simulate_file(None, raw, noise=(0.004, 0.0004), size=(192, 128))
    for name in "out.tif", "out.dng":
        process_file(raw, Path(folder, name), Settings(threads=1), declip_only=True)
    merge_files([raw, raw], Path(folder, "merged.tif"), Settings(threads=1), denoise=False, preview=preview)
    clipdenoise.denoise(np.random.default_rng(0).normal(size=(4, 64, 64)), noise=(0, 1), dims=3, threads=1)
gc.collect()
gc.freeze()
