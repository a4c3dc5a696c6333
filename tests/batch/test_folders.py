import os
import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import clipdenoise
from tests.io.tiff.test_recordings import with_companion
from tests.running import FAULTY, NOISE, listing, make_raws, pixels, run


def stamps(folder):
    return {name: (s.st_ino, s.st_mtime_ns) for name in listing(folder) if (s := Path(folder, name).stat())}


@pytest.mark.slow
def test_a_hundred_raws_among_bad_ones_and_a_rerun():
    good = [f"{'abc'[number % 3]}/{number:03}.{('dng', 'DNG')[number % 2]}" for number in range(100)]
    make_raws(*(f"in/{name}" for name in good))
    whole = Path("in", good[0]).read_bytes()
    bad = {"empty.CR2": b"", "text.nef": b"no raw\n" * 99, "cut.dng": whole[: len(whole) // 2]}
    for name, content in {**bad, "000.xmp": b"", "._000.dng": b"x", "000.jpg": b"x"}.items():
        Path("in/a", name).write_bytes(content)
    sources = stamps("in")
    arguments = ("declip", "in", "--recursive", "-o", "out/", *NOISE, "--json")

    first = run(*arguments)
    assert first.status == 1
    assert first.statuses == {Path(name).name: "done" for name in good} | dict.fromkeys(bad, "failed")
    assert listing("out") == sorted(f"{name[:-4]}.declipped.tif" for name in good)
    assert all(f"{name}: " in first.err for name in bad)
    assert "[103/103]" in first.err
    assert " left\n" in first.err
    assert "100 done, 3 failed" in first.err.splitlines()[-1]
    for name in random.Random(0).sample(good, 5):
        alone = clipdenoise.declip(clipdenoise.denoise(clipdenoise.read(f"in/{name}"), noise=(0.004, 0.0004)))
        greens = tifffile.imread(f"out/{name[:-4]}.declipped.tif")
        np.testing.assert_array_equal(greens[0], alone.grids("G1")[0])

    written = stamps("out")
    assert "100 up to date, 3 failed" in run(*arguments).err
    assert stamps("out") == written
    assert stamps("in") == sources


def test_a_rerun_redoes_just_what_changed():
    make_raws(*(f"{name}.dng" for name in ("kept", "touched", "changed", "deleted")))
    Path("mine.py").write_text("def f(image, sigma): return image")
    arguments = ("denoise", ".", *NOISE, "--filter", "mine:f", "--json", "--threads", 1)
    assert run(*arguments).status == 0
    os.utime("touched.dng", (0, 0))
    make_raws("changed.dng", seed=9)
    os.remove("deleted.denoised.tif")
    redone = dict.fromkeys(["changed.dng", "deleted.dng"], "done")
    assert run(*arguments).statuses == redone | dict.fromkeys(["kept.dng", "touched.dng"], "skipped")
    Path("mine.py").write_text("def f(image, sigma): return image * 0.99")
    assert set(run(*arguments).statuses.values()) == {"done"}
    assert set(run(*arguments, "--overwrite").statuses.values()) == {"done"}


def test_a_rerun_follows_an_ome_companion_that_arrives_or_changes():
    Path("in").mkdir()
    with_companion(Path("in"), "set.companion.ome")
    companion = Path("in/set.companion.ome")
    xml = companion.read_text()
    companion.unlink()
    arguments = ("denoise", "in", "-o", "out/", *NOISE, "--filter", "bilateral", "--json", "--threads", 1)
    for text, status in (None, "done"), (xml, "done"), (xml, "skipped"), (xml.replace("0.8", "0.4"), "done"):
        if text:
            companion.write_text(text)
        assert list(run(*arguments).statuses.values()) == [status]
    with tifffile.TiffFile("out/in.denoised.tif") as tiff:
        assert tiff.series[0].axes == "TCYX" and 'PhysicalSizeX="0.4"' in tiff.ome_metadata


def test_declip_over_a_folder_of_denoised_results_equals_the_one_step_run():
    make_raws("in/a.dng", "in/b.dng")
    one = (*FAULTY, "--threads", 1, "--channels", "all")
    assert run("denoise", "in", "-o", "two/", *one).status == 0
    assert run("declip", "two", "--threads", 1).status == 0
    assert run("declip", "in", "-o", "one/", *one).status == 0
    assert listing("one") == ["a.declipped.tif", "b.declipped.tif"]
    assert pixels("one").items() < pixels("two").items()
    assert set(run("declip", "two", "--json").statuses.values()) == {"skipped"}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems forbid some of these names")
def test_awkward_names():
    stems = [
        "two words",
        "été 写真",
        "[red]a[0] (1)",
        "-dash",
        "$(x) 'y' %s {0}",
        "new\nline\x1b[2J",
        "\udcff\udce9",
    ]
    make_raws("a.dng")
    for stem in stems:
        shutil.copy("a.dng", f"{stem}.dng")
    arguments = (*FAULTY, "--format", "dng", "-o", "out \udcfe/", "--threads", 1)
    result = run("denoise", *arguments, "--", *(f"{stem}.dng" for stem in stems))
    assert result.status == 0
    assert listing("out \udcfe") == sorted(f"{stem}.denoised.dng" for stem in stems)
    assert len(result.out.splitlines()) == len(stems)
    assert "out \\xfe/\\xff\\xe9.denoised.dng" in result.out
    assert "\x1b" not in result.out + result.err
    os.remove("a.dng")
    assert run("denoise", ".", *arguments, "--json").statuses == {f"{stem}.dng": "skipped" for stem in stems}


def test_a_shared_output_stops_the_run_before_any_work():
    make_raws("0.dng", "IMG_1.CR2", "IMG_1.NEF")
    run("denoise", ".", "-o", "out/").assert_refused(2, "IMG_1.CR2", "IMG_1.NEF")
    assert not Path("out").exists()


def test_an_output_that_is_another_s_file_or_another_input_fails_alone():
    make_raws("a.dng", "b.dng", "c.dng")
    Path("a.denoised.dng").write_text("precious")
    os.link("c.dng", "b.denoised.dng")
    result = run("denoise", ".", "--format", "dng", "--json", "--threads", 1, *FAULTY)
    assert result.statuses == {"a.dng": "failed", "b.dng": "failed", "c.dng": "done"}
    assert "input" in result.lines[1]["error"]
    assert Path("a.denoised.dng").read_text() == "precious"
