import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clipdenoise.batch import jobs, outputs
from clipdenoise.batch.inputs import Input, find_inputs
from clipdenoise.batch.jobs import ProcessJob
from clipdenoise.batch.local import WORKER_BYTES, share_cores
from clipdenoise.batch.outputs import plan_targets
from clipdenoise.batch.worker import Worker
from clipdenoise.errors import UsageError
from clipdenoise.io.png.writing import write_png
from clipdenoise.pipeline.files import process_file
from clipdenoise.settings import Settings
from tests.running import make_raws, posix_only


def touch(*names):
    for name in map(Path, names):
        name.parent.mkdir(parents=True, exist_ok=True)
        name.touch()


def found(*names, **options):
    with Worker() as worker:
        inputs = find_inputs(map(Path, names), worker, **options)
    return {each.path.as_posix(): each.problem for each in inputs}


def test_a_folder_gives_its_pictures_only():
    wanted = ["a.CR2", "b.Nef", "c.TIFF", "d.png", "sub.dng/e.raf"]
    touch(*wanted, "a.xmp", "a.CR2.pp3", "a.JPG", "._a.CR2", ".hidden/f.dng", "a.denoised.tif", "README")
    assert list(found(".")) == wanted[:4]
    assert list(found(".", recursive=True)) == wanted


def test_our_results_are_known_under_any_name_but_simulated_raws_are_inputs():
    make_raws("a.dng")
    settings = Settings(noise=(0.004, 0.0004), filter=lambda image, sigma: image)
    process_file(Path("a.dng"), Path("renamed.tif"), settings, mask=Path("mask.tif"))
    process_file(Path("a.dng"), Path("final.dng"), settings, declip_only=True)
    write_png(Path("look.png"), np.zeros((20, 20), np.uint8))
    Path("cut.dng").write_bytes(Path("a.dng").read_bytes()[:-200])
    assert list(found(".")) == ["a.dng", "cut.dng"]
    assert list(found(".", take_denoised=True)) == ["a.dng", "cut.dng", "renamed.tif"]


def test_declip_takes_one_input_for_each_picture():
    touch("a.CR2", "a.denoised.tif", "a.declipped.tif", "b.png", "b.denoised.tif", "c.denoised.tif", "d.tif")
    assert list(found(".", take_denoised=True)) == ["a.CR2", "b.denoised.tif", "c.denoised.tif", "d.tif"]


def test_a_file_named_twice_is_done_once_and_an_empty_folder_fails():
    touch("in/a.CR2", "empty/deeper/b.CR2")
    inputs = found("in", "in/../in/a.CR2", "empty")
    assert list(inputs) == ["in/a.CR2", "empty"]
    assert "--recursive" in inputs["empty"]


@posix_only
def test_pipes_and_dead_links_fail_unopened_and_loops_end():
    os.mkfifo("pipe.dng")
    os.symlink("nowhere", "dead.dng")
    os.symlink(".", "loop")
    inputs = found(".", recursive=True)
    assert list(inputs) == ["dead.dng", "pipe.dng"]
    assert all(inputs.values())


def test_the_tree_is_mirrored():
    sources = [Input(Path("in/x/a.b.CR2"), Path("x")), Input(Path("in/c.denoised.tif"))]
    mirrored = [target.as_posix() for _, target in plan_targets(sources, "out/", "declipped", "dng")]
    assert mirrored == ["out/x/a.b.declipped.dng", "out/c.declipped.dng"]


def test_two_inputs_may_not_share_an_output():
    with pytest.raises(UsageError, match=r"IMG_1\.CR2 and IMG_1\.NEF"):
        plan_targets([Input(Path("IMG_1.CR2")), Input(Path("IMG_1.NEF"))], None, "denoised", None)
    twins = [Input(Path("a/1.CR2")), Input(Path("b/1.CR2"))]
    assert len(plan_targets(twins, None, "denoised", None)) == 2
    with pytest.raises(UsageError):
        plan_targets(twins, "out/", "denoised", None)


def test_letter_case_collides_only_where_the_disk_ignores_it(monkeypatch):
    sources = [Input(Path("a.CR2")), Input(Path("A.NEF"))]
    touch("probe")
    if not Path("PROBE").exists():
        assert len(plan_targets(sources, None, "denoised", None)) == 2
        monkeypatch.setattr(outputs, "_ignores_case", lambda folder: True)
    with pytest.raises(UsageError):
        plan_targets(sources, None, "denoised", None)


def fingerprint(content=b"raw", name="a.dng", profile=None, **settings):
    Path(name).write_bytes(content)
    job = ProcessJob(source=Path(name), target=Path("x.tif"), settings=Settings(**settings), profile=profile)
    return job.fingerprint()


def test_the_fingerprint_follows_what_changes_the_result_and_nothing_else(monkeypatch):
    changes = {
        **{"declip": True, "black_level": 1, "white_level": 9, "cfa": "RGGB", "response": "srgb"},
        **{"keep_hot_pixels": True, "noise": (1, 1), "profile": {"a": 1}, "spectrum": "white"},
        **{"filter": "sadct", "preset": "fast", "strength": 2, "channels": "all"},
    }
    assert fingerprint() == fingerprint(name="copy.dng", threads=3)
    prints = [fingerprint(), fingerprint(b"rav"), *(fingerprint(**{k: v}) for k, v in changes.items())]
    monkeypatch.setattr(jobs, "__version__", "99")
    assert len({*prints, fingerprint()}) == len(changes) + 3


@given(st.integers(1, 256), st.integers(1, 5000), st.integers(0, 1 << 40))
def test_the_workers_share_exactly_the_cores_within_the_memory(cores, files, memory):
    shares = share_cores(cores, files, memory)
    assert sum(shares) == cores
    assert 1 <= min(shares) <= max(shares) <= min(shares) + 1
    assert len(shares) == 1 or (len(shares) <= files and len(shares) * WORKER_BYTES <= memory)
