"""python -m training PICTURES WORK: make the refiner's weights. Run it again to resume."""

import argparse
import json
from pathlib import Path

import numpy as np

from clipdenoise.runtime.blas import one_blas_thread
from training.pairs import make_pair
from training.scenes import Photographs

#: Of all pairs.
SHARES = {"bayer": 0.43, "monochrome": 0.41, "mosaic": 0.16}


def make_pairs(pictures: Path, folder: Path, kind: str, count: int, seed: int) -> list[Path]:
    """Each pair has a seed and files of its own, so only those that are missing are made."""
    folder.mkdir(parents=True, exist_ok=True)
    paths, photographs = [folder / f"{kind}_{seed}_{index}.json" for index in range(count)], None
    for index, path in enumerate(paths):
        if not path.exists():
            photographs = photographs or Photographs(pictures)
            random = np.random.default_rng([seed, list(SHARES).index(kind), index])
            fields = dict(vars(make_pair(random, photographs, kind)))
            np.save(path.with_suffix(".npy"), fields.pop("planes"))
            path.with_suffix(".partial").write_text(json.dumps(fields))
            path.with_suffix(".partial").replace(path)
    return paths


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean sRGB photographs")
    parser.add_argument("work", type=Path, help="a folder for the pairs, the checkpoints and the weights")
    parser.add_argument("--pairs", type=int, default=3000)
    parser.add_argument("--steps", type=int, default=110_000, help="in all, and a fifth more at the end")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=SHARES, nargs="+", help="finish only these, to use several cores")
    options = parser.parse_args()
    with one_blas_thread():
        paths = {
            kind: make_pairs(
                options.pictures, options.work / "pairs", kind, round(share * options.pairs), options.seed
            )
            for kind, share in SHARES.items()
        }

    from training.fitting import train  # Torch is slow to load.

    train(paths, options.only or list(SHARES), options.work, options.steps, options.seed)


if __name__ == "__main__":
    main()
