"""Files that Siril wrote, and their results as Siril reads them."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

from clipdenoise import io
from tests.io.carrying import converted
from tests.io.files import XTRANS, codes

needs_siril = pytest.mark.skipif(not shutil.which("siril-cli"), reason="Siril is not installed")


def siril(folder, *commands):
    (folder / "script.ssf").write_text("\n".join(["requires 1.0.0", *commands, ""]))
    homes = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME"), str(folder))
    command = ["siril-cli", "-d", folder, "-s", folder / "script.ssf"]
    subprocess.run(command, env=os.environ | homes, capture_output=True, check=True, timeout=120)


def levels(path):
    data = fits.getdata(path)
    return data / 65535 if data.dtype.kind == "u" else data


@needs_siril
@pytest.mark.parametrize("shape", [(40, 48), (3, 40, 48)], ids=["grey", "rgb"])
@pytest.mark.parametrize("units", [None, "normalized"])
def test_a_result_opens_as_bright_as_sirils_own_file(tmp_path, shape, units):
    counts = codes(*shape, high=40000)
    fits.writeto(tmp_path / "camera.fit", counts)
    siril(tmp_path, "load camera", "save integers", "set32bits", "fmul 1", "save floats")
    names = "integers", "floats"
    for name, bits in zip(names, (16, -32), strict=True):
        header = fits.getheader(tmp_path / f"{name}.fit")
        assert header["BITPIX"] == bits and header["PROGRAM"].lower().startswith("siril")
        assert not converted(tmp_path / f"{name}.fit", f"{name}_out.fit", units=units)[1]
    siril(tmp_path, *(line for name in names for line in (f"load {name}_out", f"save {name}_seen")))
    for name in names:
        assert_allclose(levels(tmp_path / f"{name}_seen.fit"), counts / 65535, atol=1e-3)


@pytest.mark.parametrize(("dtype", "is_kept"), [("u2", False), ("f4", True)])
def test_sirils_name_becomes_a_comment_only_over_dn(tmp_path, dtype, is_kept):
    fits.writeto(tmp_path / "in.fit", codes(40, 48).astype(dtype), fits.Header({"PROGRAM": "Siril 1.2.6"}))
    header = fits.getheader(converted(tmp_path / "in.fit", "out.fit")[0])
    assert ("PROGRAM" in header) == is_kept and "Siril 1.2.6" in header.tostring()


@needs_siril
def test_siril_gives_each_sample_of_a_mosaic_the_colour_that_we_do(tmp_path):
    """Older releases of Siril ignore the offsets of X-Trans, so only Bayer has them here."""
    cases = [("RGGB", 1, 0), ("GRBG", 0, 1), (XTRANS.replace("/", ""), 0, 0)]
    cases = [
        (*case, order, height)
        for case in cases
        for order in ("TOP-DOWN", "BOTTOM-UP")
        for height in (120, 121)
    ]
    (tmp_path / "in").mkdir()
    for number, (letters, x, y, order, height) in enumerate(cases):
        cards = {"BAYERPAT": letters, "XBAYROFF": x, "YBAYROFF": y, "ROWORDER": order}
        samples = codes(height, 126, low=10000, high=30000)
        fits.writeto(tmp_path / f"in/{number:02}.fit", samples, fits.Header(cards))
    siril(tmp_path, "cd in", "convert rgb -debayer -out=..")
    for number in range(len(cases)):
        frame = io.read(tmp_path / f"in/{number:02}.fit")
        # Demosaicing leaves a sample as it is in its own colour.
        errors = np.abs(levels(tmp_path / f"rgb_{number + 1:05}.fit") - frame.data)[:, 24:96, 24:96]
        for name, index in frame.layout.sites():
            assert "RGB"[np.argmin([error[index].mean() for error in errors])] == name[0], cases[number]
