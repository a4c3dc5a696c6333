"""python -m training PICTURES WORK: make the refiner's weights. Run it again to resume."""

import argparse
from pathlib import Path

import numpy as np

from clipdenoise.runtime.blas import one_blas_thread
from training.pairs import make_pair
from training.scenes import Photographs

#: Of all pairs. The rest are monochrome.
MOSAIC_SHARE = 0.65


def make_pairs(pictures: Path, folder: Path, count: int, seed: int) -> dict[str, list[Path]]:
    """Each pair has a seed and a file of its own, so only those that are missing are made."""
    folder.mkdir(parents=True, exist_ok=True)
    photographs, mosaics = Photographs(pictures), round(count * MOSAIC_SHARE)
    paths = {
        kind: [folder / f"{kind}_{seed}_{index}.npz" for index in range(number)]
        for kind, number in (("bayer", mosaics), ("monochrome", count - mosaics))
    }
    for kind, own in paths.items():
        for index, path in enumerate(own):
            if not path.exists():
                mosaic = kind == "bayer"
                stack, marks = make_pair(np.random.default_rng([seed, mosaic, index]), photographs, mosaic)
                np.savez(folder / "partial.npz", stack=stack, marks=marks)
                (folder / "partial.npz").replace(path)
    return paths


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean sRGB photographs")
    parser.add_argument("work", type=Path, help="a folder for the pairs, the checkpoints and the weights")
    parser.add_argument("--pairs", type=int, default=2000)
    parser.add_argument("--steps", type=int, default=50_000, help="in all; it may change on resuming")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with one_blas_thread():
        paths = make_pairs(options.pictures, options.work / "pairs", options.pairs, options.seed)

    from training.fitting import train  # Torch is slow to load.

    train(paths, options.work, options.steps, options.seed)


if __name__ == "__main__":
    main()
