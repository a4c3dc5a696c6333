"""Options that work alone work together, on every kind of input, or are refused with their cause."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

import clipdenoise
from clipdenoise.frame import RGGB, Frame
from clipdenoise.io.reading import read_pages
from tests.running import run

SHAPES = {"raw": (), "sky": (), "bayer_fits": (), "gaps": (), "rgb": (3,), "movie": (5,), "channels": (3, 2)}
EXCLUSIVE = [
    ["", "", "", "--noise=3e-5,1e-8", "--gain=2 --read-noise=1.5", "--profile=profile.json"],
    ["", "", "--preset=fast", "--preset=best", "--no-refine", "--filter=bilateral", "--filter=llmse"],
    ["", "", "", "--spectrum=white", "--spectrum=correlated"],
    ["", "", "--units=dn", "--units=normalized"],
    ["", "", "", "", "--darks=darks", "--response=2.2"],
    ["", "--noise-map=sigma.tif", "--noise-map=sigma.fits"],
]
OTHERS = "--keep-grain=0.3 --strength=1.3 --highlights=bound --strip --mask=mask.tif --preview=look.png"
OTHERS += " --keep-hot-pixels --black-level=100 --white-level=4095 --channels=all"
COMMANDS = "denoise", "denoise --declip", "denoise --dims=3", "denoise --dims=3 --declip"
COMMANDS += "merge", "merge", "merge --no-denoise", "merge --no-declip"
REFUSALS = "one stack of one channel", "not above the black level", "leave it or --response out"


def write_input(kind, stem, light, random):
    shape = (*SHAPES[kind], *light.shape)
    codes = np.clip(100 + 2 * random.poisson(light, shape) + random.normal(0, 3, shape), 0, 4095).astype("u2")
    path = Path(stem).with_suffix({"raw": ".dng", "sky": ".fits", "bayer_fits": ".fits"}.get(kind, ".tif"))
    if kind == "raw":
        data = (codes - np.float32(100)) / 3995
        clipdenoise.write(path, Frame(data, RGGB, dict.fromkeys(RGGB.names, 100), 4095, quantized=True))
    elif path.suffix == ".fits":
        fits.writeto(path, codes, fits.Header({"BAYERPAT": "GRBG"} if kind == "bayer_fits" else {}))
    elif kind == "gaps":
        tifffile.imwrite(path, np.where(np.arange(shape[1]) < 5, np.nan, codes).astype(np.float32))
    elif kind == "rgb":
        tifffile.imwrite(path, np.moveaxis(codes, 0, 2), photometric="rgb")
    else:
        tifffile.imwrite(path, codes, imagej=True, metadata={"axes": "TYX" if kind == "movie" else "TCYX"})
    return path


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_random_combination(seed):
    random = np.random.default_rng(seed)
    kind, command = random.choice(list(SHAPES)), random.choice(COMMANDS).split()
    y, x = np.indices((96, 128))
    light = 300 + 200 * np.sin(x / 9) * np.cos(y / 7) * random.integers(2)
    light += 2500 * np.exp(-((x - 80) ** 2 + (y - 40) ** 2) / random.choice([8, 400]))
    count = 3 if "merge" in command and kind not in ("movie", "channels") else 1
    inputs = [write_input(kind, f"in{number}", light, random) for number in range(count)]
    options = [word for group in EXCLUSIVE for word in random.choice(group).split()]
    options += [word for word in OTHERS.split() if random.random() < 0.15]
    if "--darks=darks" in options:
        Path("darks").mkdir()
        for number in range(3):
            write_input(kind, f"darks/{number}", 0 * light, random)
    if "--profile=profile.json" in options:
        assert run("estimate", inputs[0], "-o", "profile.json").status == 0
    target = "out" + random.choice([".tif", ".ome.tif", ".fits", inputs[0].suffix, inputs[0].suffix])

    result = run(*command, *inputs, "-o", target, *options)
    case = kind, command, options, result.err
    assert "unexpected" not in result.err and "crashed" not in result.err, case
    assert Path(target).exists() == (result.status == 0), case
    if result.status:
        assert any(cause in result.err for cause in REFUSALS), case
    else:
        assert all(np.isfinite(page.data[:, 5:]).all() for page in read_pages(target))
