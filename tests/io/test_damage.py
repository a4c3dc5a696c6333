import os
import threading

import imagecodecs
import numpy as np
import pytest
import tifffile

from benchmarks.data import data_path
from clipdenoise import io, write
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.raw import libraw
from clipdenoise.pipeline.saving import save
from tests.io.files import codes, frame_of, overwrite, write_cr2, write_dng, write_nef

SAMPLES = codes(64, 96, low=2100)
MAKERS = {
    "plain.dng": lambda path: write_dng(path, SAMPLES),
    "plain.nef": lambda path: write_nef(path, SAMPLES),
    "packed.nef": lambda path: write_nef(path, SAMPLES, packed=True),
    "lossless.cr2": lambda path: write_cr2(path, SAMPLES),
    "plain.tif": lambda path: tifffile.imwrite(path, SAMPLES),
    "lzw.tif": lambda path: tifffile.imwrite(path, SAMPLES, compression="lzw", tile=(32, 32)),
    "plain.png": lambda path: imagecodecs.imwrite(path, SAMPLES),
    "ours.dng": lambda path: write(path, frame_of()),
    "ours.tif": lambda path: write(path, frame_of()),
}


def refusal(path):
    with pytest.raises(ClipdenoiseError) as caught:
        io.read(path)
    assert "\n" not in str(caught.value) and ": " in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.cr2", None, "no such file"),
        ("a.cr2", b"", "empty"),
        ("a.tif", b"some words\n" * 99, "not a TIFF, a FITS, a PNG, or a camera raw"),
        ("a.cr2", b"some words\n" * 99, "not a raw format"),
        ("a.jpg", b"\xff\xd8\xff\xe0" + bytes(99), "JPEG"),
        ("a.heic", b"\0\0\0\x18ftypheic" + bytes(99), "HEIF"),
        ("a.tif", b"II*\0", "cut short"),
    ],
)
def test_what_is_no_picture(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    assert cause in refusal(tmp_path / name)


def test_folders_and_pipes_are_not_opened(tmp_path):
    assert "folder" in refusal(tmp_path)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe.dng")
        assert "pipe" in refusal(tmp_path / "pipe.dng")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("gopro_hero7.gpr", "GPR"), ("sony_a7c_jpegxl.dng", "JPEG XL"), ("nikon_d70s_short.nef", "cut short")],
)
def test_real_refused_files(name, cause):
    assert cause in refusal(data_path(f"raws/refused/{name}"))


def test_nikon_high_efficiency_is_named(tmp_path):
    path = write_nef(tmp_path / "in.nef", SAMPLES, compression=34713, strip=b"\xff\x10\xff\x50" + bytes(999))
    assert "High Efficiency" in refusal(path)


@pytest.mark.parametrize("name", MAKERS)
def test_a_cut_file_is_refused_quietly(tmp_path, capfd, name):
    MAKERS[name](tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    io.read(tmp_path / name)
    for size in np.linspace(9, len(whole) - 30, 25).astype(int):
        (tmp_path / name).write_bytes(whole[:size])
        message = refusal(tmp_path / name)
        assert "cut short" in message or "damaged" in message
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name",
    [
        "canon_g2_0304.crw",
        "kodak_dc120_uncompressed.kdc",
        "rpi_imx296_dark_a.dng",
        "canon_6d_lossy_linear.dng",
    ],
)
def test_real_raws_cut_short(tmp_path, capfd, name):
    whole = data_path(f"raws/{name}").read_bytes()
    for share in 0.01, 0.5, 0.99:
        (tmp_path / name).write_bytes(whole[: int(share * len(whole))])
        assert "cut short" in refusal(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.slow
def test_changed_bytes_give_a_frame_or_one_line(tmp_path, capfd, monkeypatch, name):
    monkeypatch.setenv("PATH", "")  # exiftool is slow to start.
    MAKERS[name](tmp_path / name)
    whole = np.fromfile(tmp_path / name, np.uint8)
    random, refused = np.random.default_rng(0), 0
    for _ in range(60):
        changed = whole.copy()
        # Directories lie at the start of others' files, and at the end of ours.
        reach = 2400 if name.endswith(("nef", "cr2")) else 1200 if "ours" in name else 500
        places = random.integers(0, reach, 3)
        changed[~places if "ours" in name else places] = random.integers(0, 256, 3)
        changed.tofile(tmp_path / name)
        try:
            frame = io.read(tmp_path / name)
            assert np.isfinite(frame.data).all()
            save(tmp_path / "out.dng", frame)
        except ClipdenoiseError as error:
            assert "\n" not in str(error)
            refused += 1
    assert refused and capfd.readouterr() == ("", "")


def test_any_change_to_our_dngs_samples_is_noticed(tmp_path):
    write(tmp_path / "ours.dng", frame_of())
    changed = bytearray((tmp_path / "ours.dng").read_bytes())
    changed[2000] ^= 1
    (tmp_path / "ours.dng").write_bytes(changed)
    assert "changed since it was written" in refusal(tmp_path / "ours.dng")


def test_stripped_and_half_copied_samples(tmp_path):
    assert "zero" in refusal(write_dng(tmp_path / "in.dng", 0 * SAMPLES))
    assert "empty" in refusal(write_dng(tmp_path / "in.dng", np.vstack([SAMPLES, 0 * SAMPLES])))
    blown = io.read(write_dng(tmp_path / "in.dng", np.full((64, 96), 4095, np.uint16)))
    assert (blown.data == 1).all()


def test_zeros_past_the_declared_crop_are_padding(tmp_path):
    padded = np.vstack([SAMPLES, 0 * SAMPLES])
    frame = io.read(write_dng(tmp_path / "in.dng", padded, tags=[(50720, 4, 2, (96, 64))]))
    assert frame.data.shape == padded.shape
    assert "empty" in refusal(write_dng(tmp_path / "in.dng", padded, tags=[(50720, 4, 2, (96, 100))]))


def test_raws_past_400_megapixels_are_refused_from_the_header(tmp_path):
    dng = write_dng(tmp_path / "in.dng", SAMPLES)
    overwrite(dng, "ImageWidth", 25000)
    overwrite(dng, "ImageLength", 20000)
    nef = write_nef(tmp_path / "in.nef", np.broadcast_to(0, (20000, 25000)), strip=bytes(999))
    assert "400 megapixels" in refusal(dng) and "400 megapixels" in refusal(nef)


def test_what_other_threads_print_while_decoding_is_passed_on(capfd):
    with libraw._complaints() as complaints:
        os.write(2, b"unknown file: data corrupted at 5\n")
        other = threading.Thread(target=os.write, args=(2, b"50% done\n"))
        other.start()
        other.join()
    assert b"corrupted" in complaints and capfd.readouterr().err == "50% done\n"


@pytest.mark.parametrize("name", ["blackmagic_pocket_dark.dng", "canon_g2_0304.crw"])
@pytest.mark.parametrize(
    "patch", [b"\xff\x55", bytes(4096), SAMPLES.tobytes()], ids=["marker", "hole", "other"]
)
def test_overwritten_compressed_data_is_refused(tmp_path, capfd, name, patch):
    changed = bytearray(data_path(f"raws/{name}").read_bytes())
    changed[500_000 : 500_000 + len(patch)] = patch
    (tmp_path / name).write_bytes(changed)
    assert "damaged" in refusal(tmp_path / name) and capfd.readouterr() == ("", "")
