import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from clipdenoise import io, write
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import RGB, RGGB
from clipdenoise.io import ownership
from clipdenoise.io.ownership import check_target, is_up_to_date
from clipdenoise.pipeline.saving import save
from tests.io.files import frame_of


def spoil(path, at, replacement):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(replacement)


@pytest.mark.parametrize(
    ("name", "layout", "channels"),
    [
        ("a.tif", RGGB, None),
        ("a.tif", RGGB, "mosaic"),
        ("a.tif", RGB, None),
        ("a.dng", RGGB, None),
        ("a.fits", RGB, None),
    ],
)
def test_one_changed_bit_is_refused_and_redone(tmp_path, name, layout, channels):
    write(path := tmp_path / name, frame_of(layout), channels=channels)
    assert is_up_to_date(path, "abc") and not is_up_to_date(path, "other")
    spoil(path, 4001, bytes([path.read_bytes()[4001] ^ 1]))
    with pytest.raises(ClipdenoiseError, match="damaged"):
        io.read(path)
    assert not is_up_to_date(path, "abc")
    check_target(path, [], overwrite=False)


def test_a_large_result_is_checked_only_where_it_has_holes(tmp_path, monkeypatch):
    monkeypatch.setattr(ownership, "CHECKED_BYTES", 1000)
    frame = frame_of(RGGB, (256, 256))
    write(path := tmp_path / "a.tif", frame)
    spoil(path, 50_000, b"dust")
    assert is_up_to_date(path, "abc")
    spoil(path, 40_960, bytes(4096))
    assert not is_up_to_date(path, "abc")
    frame.data[:100] = 0
    write(path, frame)
    assert is_up_to_date(path, "abc")


@pytest.mark.parametrize("name", ["a.tif", "a.fits"])
@pytest.mark.parametrize("length", [0, 4000])
def test_an_empty_or_unfinished_leftover_is_replaced(tmp_path, name, length):
    write(path := tmp_path / name, frame_of())
    path.write_bytes(path.read_bytes()[:length])
    assert not is_up_to_date(path, "abc")
    write(path, frame_of())
    assert is_up_to_date(path, "abc")


@pytest.mark.parametrize("channels", ["mosaic", "all"])
def test_dn_are_the_sources_own_units_and_read_back(tmp_path, channels):
    frame = frame_of()
    frame.black_levels.update(R=60, B=70)
    save(path := tmp_path / "a.tif", frame, channels=channels, units="dn")
    written = tifffile.imread(path)
    red, blue = written[[0, 3]] if channels == "all" else (written[::2, ::2], written[1::2, 1::2])
    assert_allclose(red, frame.data[::2, ::2].astype(np.float64) * 4035 + 60, atol=1e-3)
    assert_allclose(blue, frame.data[1::2, 1::2].astype(np.float64) * 4025 + 70, atol=1e-3)
    assert_allclose(io.read(path).data, frame.data, atol=1e-6)
