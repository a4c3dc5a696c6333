"""Imported once by the process that the tests' workers are forked from."""

import gc
import tempfile
from pathlib import Path

import astropy.io.fits  # noqa: F401
import scipy.ndimage  # noqa: F401

import clipdenoise.batch.jobs
import clipdenoise.pipeline.merging
import clipdenoise.report.plot
import clipdenoise.report.preview  # noqa: F401
import tests.warm_workers  # noqa: F401
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings
from clipdenoise.simulation.files import simulate_file

with tempfile.TemporaryDirectory() as folder:
    raw = Path(folder, "raw.dng")
    simulate_file(None, raw, noise=(0.004, 0.0004), size=(192, 128))
    for name in "out.tif", "out.dng":
        process_file(raw, Path(folder, name), Settings(threads=1), declip_only=True)
gc.collect()
gc.freeze()
