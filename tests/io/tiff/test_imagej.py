"""Results of ImageJ's files, as ImageJ's own decoder opens them."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from clipdenoise.io.reading import read_pages
from tests.io.carrying import converted
from tests.io.files import codes

JAR = Path("/usr/share/java/ij.jar")
RGB = (codes(2, 3, 18, 20, 3) >> 4).astype(np.uint8)
GREY = codes(18, 20)
SCALED = {"unit": "nm", "Info": "taken on Friday"}
SOURCES = {
    "rgb": (RGB[0, 0], {"metadata": SCALED | {"Labels": ["one"]}}),
    "movie": (RGB, {"metadata": SCALED | {"axes": "TZYXS", "Labels": list("abcdef")}}),
    "pages": (RGB[0], {"imagej": False, "metadata": None, "description": "ImageJ=1.54\nimages=3\nunit=nm\n"}),
    "floats": (GREY.astype("f4"), {"metadata": {"cf": 20, "vunit": "kPa"}}),
    "counts": (GREY, {"metadata": {"vunit": "photons"}}),
    "calibrated": (GREY, {"metadata": {"cf": 0, "c0": -1024, "c1": 1, "vunit": "HU"}}),
    "inverted": (GREY, {"photometric": "miniswhite"}),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """For each source, NAME.out.tif and its mask, and from that result NAME.dn.tif in the source's units."""
    folder = tmp_path_factory.mktemp("imagej")
    for name, (array, options) in SOURCES.items():
        options = {"imagej": True, "photometric": "rgb" if array.ndim > 2 else None, **options}
        tifffile.imwrite(source := folder / f"{name}.tif", array, resolution=(4, 4), **options)
        result, _ = converted(source, f"{name}.out.tif", mask=folder / f"{name}.mask.tif")
        assert not converted(result, f"{name}.dn.tif", units="dn", again=True)[1]
    return folder


@pytest.fixture(scope="module")
def shown(folder):
    if not (JAR.exists() and shutil.which("java")):
        pytest.skip("Java and ImageJ's library are not installed")
    program, paths = Path(__file__).with_name("OpenInImageJ.java"), list(folder.glob("*.*.tif"))
    options = "-Djava.awt.headless=true", f"-Duser.home={folder}", "-cp", JAR
    subprocess.run(["java", *options, program, *paths], check=True, timeout=300)
    return {path.stem: json.loads(Path(f"{path}.json").read_text(), strict=False) for path in paths}


@pytest.mark.parametrize(("name", "shape"), [("rgb", [1, 1, 3]), ("movie", [2, 3, 3]), ("pages", [1, 3, 3])])
def test_rgb_opens_as_a_composite_of_the_same_colours(folder, shown, name, shape):
    expected = np.moveaxis([page.data for page in read_pages(folder / f"{name}.out.tif")], 3, 1)
    assert_allclose(expected.ravel() * 255, np.moveaxis(SOURCES[name][0], -1, -3).ravel(), atol=3)
    for image, white in (shown[f"{name}.out"], 1), (shown[f"{name}.dn"], 255):
        assert (image["shape"], image["composite"], image["pixel"]) == (shape, True, "0.25 nm")
        assert_allclose(image["samples"], expected.ravel() * white, rtol=1e-6)
        assert_allclose(image["tables"], [[*colour, 0, white] for colour in 255 * np.eye(3)], atol=1e-6)
    assert (shown[f"{name}.mask"]["shape"], shown[f"{name}.mask"]["pixel"]) == (shape, "0.25 nm")


def test_each_colour_has_its_pages_label(shown):
    for image in shown["movie.out"], shown["movie.dn"]:
        assert (image["labels"], image["info"]) == (np.repeat(list("abcdef"), 3).tolist(), SCALED["Info"])


def test_the_unit_of_values_is_kept_while_it_is_true(shown):
    assert shown["floats.out"]["unit"] == "kPa"
    assert (shown["counts.out"]["unit"], shown["counts.dn"]["unit"]) == ("photons (normalized)", "photons")
    assert shown["calibrated.dn"]["unit"] == "Gray Value"


def test_an_inverted_display_stays_inverted(shown):
    assert [shown[name]["tables"][0][:3] for name in ("inverted.dn", "counts.dn")] == [[0] * 3, [255] * 3]


def test_a_calibration_function_is_named_as_lost(folder):
    assert (
        converted(folder / "calibrated.tif", "lost.tif")[1] == "the ImageJ calibration function and its unit"
    )
    assert not converted(folder / "floats.tif", "kept.tif")[1]


def test_a_composite_reads_back_as_rgb_and_becomes_rgb_in_ome(folder):
    pages = [page.data for page in read_pages(folder / "movie.out.tif")]
    result, _ = converted(folder / "movie.out.tif", "ome.ome.tiff", again=True)
    assert_array_equal(tifffile.imread(result), np.reshape(pages, RGB.shape))
