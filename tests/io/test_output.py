import errno
import os
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from types import SimpleNamespace
from unittest.mock import Mock

import imagecodecs
import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

from clipdenoise import io, write
from clipdenoise.batch.outputs import check_folder
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.output import sweep, whole_file
from clipdenoise.io.ownership import check_target, is_ours
from clipdenoise.io.png.writing import write_png
from clipdenoise.pipeline.saving import save
from tests.io.files import codes, frame_of, write_dng

WRITER = """
import sys
from pathlib import Path
from clipdenoise.io.output import whole_file
with whole_file(Path(sys.argv[1])) as file:
    file.write(b"half")
    print("numpy" in sys.modules, flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), ClipdenoiseError)],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure, raised):
    target = tmp_path / "out.tif"
    target.write_text("old")
    with pytest.raises(raised), whole_file(target) as file:
        file.write(b"new")
        raise failure
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "old"


@pytest.mark.parametrize("name", ["out.tif", "out.dng"])
def test_a_write_that_the_system_cuts_off(tmp_path, name):
    resource = pytest.importorskip("resource")
    frame, limits = frame_of(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        with pytest.raises(ClipdenoiseError, match="cannot write"):
            save(tmp_path / name, frame)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())


def test_long_names_and_ordinary_permissions(tmp_path):
    target = tmp_path / ("n" * 250 + ".tif")
    write(target, frame_of())
    (tmp_path / "plain").touch()
    assert target.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_sweep_takes_a_dead_runs_temporary_and_leaves_a_live_ones(tmp_path):
    (tmp_path / ".clipdenoise-notes.txt").touch()
    command = [sys.executable, "-c", WRITER, tmp_path / "out.tif"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as writer:
        assert writer.stdout.readline() == "False\n"
        sweep(tmp_path)
        assert len(os.listdir(tmp_path)) == 2
        writer.kill()
        writer.wait()
    with whole_file(tmp_path / "own.tif"):
        sweep(tmp_path)
    sweep(tmp_path / "absent")
    assert sorted(os.listdir(tmp_path)) == [".clipdenoise-notes.txt", "own.tif"]


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_an_input_is_never_replaced(tmp_path, link):
    source = target = tmp_path / "in.dng"
    write(source, frame_of())
    if link:
        link(source, target := tmp_path / "link.dng")
    for inputs, output in ([tmp_path / "absent", source], target), ([target], source):
        with pytest.raises(ClipdenoiseError, match="is an input"):
            check_target(output, inputs, overwrite=True)
    with pytest.raises(ClipdenoiseError, match="is an input"):
        write(target, io.read(source), overwrite=True)


def test_anothers_file_is_replaced_only_when_asked(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", codes(20, 20), description="made with clipdenoise")
    write_dng(tmp_path / "a.dng", codes(40, 40))
    imagecodecs.imwrite(tmp_path / "clipdenoise.png", codes(20, 20))
    (tmp_path / "a.json").write_text('{"schema": 1}')
    (tmp_path / "dangling.tif").symlink_to("nowhere")
    for path in tmp_path.iterdir():
        with pytest.raises(ClipdenoiseError, match="--overwrite"):
            check_target(path, [], overwrite=False)
        check_target(path, [], overwrite=True)


def test_our_own_files_are_replaced(tmp_path):
    write(tmp_path / "a.tif", frame_of())
    write(tmp_path / "a.dng", frame_of())
    write_png(tmp_path / "a.png", codes(20, 30, 3)[:, ::2])
    assert_array_equal(imagecodecs.imread(tmp_path / "a.png"), codes(20, 30, 3)[:, ::2])
    (tmp_path / "a.json").write_text('{"schema": 1, "planes": {}}')
    for suffix, key in ("png", "Software"), ("svg", "Creator"), ("pdf", "Creator"):
        Figure().savefig(tmp_path / f"plot.{suffix}")
        assert not is_ours(tmp_path / f"plot.{suffix}")
        Figure().savefig(tmp_path / f"plot.{suffix}", metadata={key: "clipdenoise"})
    for path in tmp_path.iterdir():
        check_target(path, [], overwrite=False)


def test_places_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    for path, cause in (tmp_path, "is a folder"), (tmp_path / "file" / "out.tif", "not a folder"):
        with pytest.raises(ClipdenoiseError, match=cause):
            check_target(path, [], overwrite=True)
    with pytest.raises(ClipdenoiseError, match="folder does not exist"):
        write(tmp_path / "absent" / "out.tif", np.zeros((20, 20)))


def test_the_content_is_on_the_disk_before_the_name(tmp_path, monkeypatch):
    target, synced = tmp_path / "out.tif", []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_size, target.exists())))
    write(target, frame_of())
    assert synced == [(target.stat().st_size, False)]


@pytest.mark.parametrize(("code", "written"), [(errno.EINVAL, True), (errno.EIO, False)])
def test_a_mount_that_cannot_sync_and_a_disk_that_fails_to(tmp_path, monkeypatch, code, written):
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(code, "no")))
    with nullcontext() if written else pytest.raises(ClipdenoiseError, match="cannot write"):
        write(tmp_path / "out.tif", frame_of())
    assert os.listdir(tmp_path) == ["out.tif"] * written


def test_a_closed_folder_is_tried_once(tmp_path, monkeypatch):
    """As Windows has it: the rights look fine, and creating a file is denied."""
    denied = Mock(side_effect=PermissionError(errno.EACCES, "Access is denied"))
    with monkeypatch.context() as patch, pytest.raises(ClipdenoiseError, match="Access is denied"):
        patch.setattr(os, "open", denied)
        patch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
        patch.setattr(tempfile, "TMP_MAX", 5)
        check_folder(tmp_path, create=False)
    assert denied.call_count == 1
