"""An SMB share under Linux, where flock is mandatory: see "CIFS details" in flock(2)."""

import builtins
import errno
import io
import os
from contextlib import suppress
from pathlib import Path

import pytest

from clipdenoise.batch.cluster import _token_in
from clipdenoise.io.output import sweep, whole_file
from clipdenoise.io.ownership import is_ours
from clipdenoise.io.profiles import save_profile
from clipdenoise.io.sidecars import write_sidecar
from clipdenoise.pipeline.files import estimate_files, process_file
from clipdenoise.settings import Settings
from tests.running import ROOT, listing, make_raws

fcntl = pytest.importorskip("fcntl")

QUICK = Settings(noise=(0.004, 0.0004), filter="bilateral")


@pytest.fixture(autouse=True)
def locks(tmp_path, monkeypatch):
    """A locked file cannot be opened again, to read or to write. A real share refuses at the first I/O."""
    monkeypatch.chdir(tmp_path)
    make_raws("in/raw.dng")
    locked, real_flock = [], fcntl.flock

    def flock(file, operation):
        real_flock(file, operation)
        locked.append(file)

    def guarded(real_open):
        def opening(path, *arguments, **options):
            with suppress(FileNotFoundError):
                if any(os.path.samefile(path, file.fileno()) for file in locked if not file.closed):
                    raise PermissionError(errno.EACCES, "Permission denied")
            return real_open(path, *arguments, **options)

        return opening

    monkeypatch.setattr(fcntl, "flock", flock)
    for module in builtins, io, os:
        monkeypatch.setattr(module, "open", guarded(module.open))
    yield
    assert locked


@pytest.mark.parametrize(
    ("target", "mask", "preview"),
    [("a.tif", "mask.tif", None), ("a.dng", "mask.png", None), ("a.fits", None, "preview.png")],
)
def test_results_masks_and_previews(target, mask, preview):
    extras = {"mask": mask and Path(mask), "preview": preview and Path(preview)}
    process_file(Path("in/raw.dng"), Path(target), QUICK, **extras)
    written = list(filter(None, (target, mask, preview)))
    assert listing() == sorted(["in/raw.dng", *written]) and all(is_ours(Path(name)) for name in written)


def test_a_stack_and_its_mask():
    process_file(ROOT / "sample_science/cells.ome.tif", Path("a.tif"), QUICK, mask=Path("mask.tif"))
    assert is_ours(Path("a.tif")) and is_ours(Path("mask.tif"))


@pytest.mark.parametrize("plot", ["a.png", "a.svg", "a.pdf"])
def test_plots_and_profiles(plot):
    save_profile("a.json", estimate_files([Path("in/raw.dng")], Settings(), plot=Path(plot)))
    assert is_ours(Path(plot)) and is_ours(Path("a.json"))


@pytest.mark.parametrize("converter", ["darktable", "rawtherapee"])
def test_sidecars(converter):
    facts = write_sidecar(Path("a.dng"), converter, {"headroom_ev": 1.5})
    assert "1.5000 EV" in Path(facts["sidecar"]).read_text()


def test_the_file_that_a_clusters_workers_look_for():
    with _token_in(Path()) as token:
        assert token.exists()
    assert listing() == ["in/raw.dng"]


def test_a_sweep_leaves_a_live_runs_file():
    with whole_file(Path("a.tif")) as file:
        sweep(Path())
        file.write(b"whole")
    assert Path("a.tif").read_bytes() == b"whole"
