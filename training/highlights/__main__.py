"""python -m training.highlights PHOTOGRAPHS HDR_SCENES WEIGHTS: train highlight reconstruction's network."""

import argparse
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import gaussian_filter, minimum_filter
from torch import Tensor
from torch.nn import functional

from clipdenoise.frame import RGGB
from clipdenoise.frame.blur import box
from clipdenoise.frame.cells import Cells
from clipdenoise.highlights.reconstruction.features import CoarsePicture, coarse_levels
from training.highlights.model import Blur, Network, reconstructed_levels, reconstructed_samples
from training.highlights.scenes import Scenes
from training.muon import Muon
from training.scenes import log_uniform

#: The sides of a cell and of a picture, and how often each pair is drawn.
SIZES = {(2, 192): 0.5, (2, 384): 0.12, (4, 320): 0.28, (8, 448): 0.1}
KINDS = {"photograph": 0.56, "hdr": 0.15, "drawn": 0.14, "matte": 0.15}
BATCH = 3
OWN_COLOUR = np.outer(*[[1, 0, 1, 0, 1]] * 2)
#: Truth past this many times the clip level is a sun, of which no rim tells.
BRIGHTEST = 8
#: On what is no source of light, light that is invented costs so much more than light that is missed.
OVERSHOOT = 1.0


def error(model: Network, random: Generator, scenes: Scenes) -> Tensor:
    """Of one random picture: level, hue and blotches, each over its typical size."""
    cell, side = list(SIZES)[random.choice(len(SIZES), p=list(SIZES.values()))]
    kind = random.choice(list(KINDS), p=list(KINDS.values()))
    seen, valid, white = scenes(random, kind, side, cell)
    truth = seen[..., 1].copy()
    truth[::2, ::2], truth[1::2, 1::2] = seen[::2, ::2, 0], seen[1::2, 1::2, 2]
    # The bound is 1. The clip level lies two sigmas under it, and C is unreliable from three on.
    sigma, ones = log_uniform(random, 0.006, 0.04), np.ones((2, 2), np.float32)
    fade, noise = 3 * sigma, sigma * np.sqrt(truth) * random.standard_normal(truth.shape, np.float32)
    mosaic = np.minimum(truth + gaussian_filter(noise, 0.7, radius=1) * np.float32(random.uniform(0.2, 1)), 1)
    # On an edge, a sample that clipped is censored, whatever its level.
    is_edge = minimum_filter(truth, footprint=OWN_COLOUR) < 1 - 14 * sigma
    mosaic[is_edge & (truth + noise > 1 - 2 * sigma) & (truth > 1 - 3 * sigma)] = 1
    shares, measured = coarse_levels(mosaic, mosaic.shape, Cells.of(RGGB, cell), ones - fade, ones)
    clips = -np.log(white)[:, None, None]
    picture = CoarsePicture(np.log(shares[::-1]) + clips, measured[::-1].copy(), clips)
    levels = reconstructed_levels(picture, model(torch.from_numpy(picture.features())))
    result = reconstructed_samples(
        torch.from_numpy(mosaic), levels, *map(torch.from_numpy, (picture.measured, white)), fade
    )

    counts = functional.max_pool2d(torch.from_numpy(~valid | (truth > BRIGHTEST)).float()[None], 2)[0] == 0
    stops = (result.clamp(min=0.5) / torch.from_numpy(truth).clamp(min=0.5)).log2() * torch.from_numpy(
        mosaic > 1 - sigma
    )
    red, first, second, blue = planes = functional.pixel_unshuffle(stops[None], 2) * counts
    area = (planes != 0).any(0).sum() + 0.01 * red.numel()
    hue = torch.stack([red, blue]) - (first + second) / 2

    def rms(values: Tensor, typical: float) -> Tensor:
        return (values.square().sum() / len(values) / area / typical**2 + 0.005) ** 0.25

    # An error that changes within a few cells is what the eye sees: blotches in hue, rings in brightness.
    near, middle, far = (Blur.apply(torch.cat([hue, planes[1:2]]), box(n)) for n in (3, 13, 41))
    level = rms(planes + OVERSHOOT * (kind in ("photograph", "matte")) * planes.relu(), 0.3)
    blotches = rms((near - middle)[:2], 0.04) + rms((middle - far)[:2], 0.04) / 2
    return level + rms(hue, 0.13) + blotches + rms((near - middle)[2:], 0.2) / 2


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.highlights", description=__doc__)
    for name in "photographs", "hdr_scenes", "weights":
        parser.add_argument(name, type=Path)
    parser.add_argument("--steps", type=int, default=2000)
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    model, random, scenes = (
        Network(),
        np.random.default_rng(0),
        Scenes(options.photographs, options.hdr_scenes),
    )
    matrices = [each.weight for each in (model.first, *model.mix, *model.add)]
    others = [each for each in model.parameters() if all(each is not matrix for matrix in matrices)]
    optimizers, losses = {Muon(matrices): 0.015, torch.optim.Adam(others, betas=(0.9, 0.99)): 0.004}, []
    for step in range(1, options.steps + 1):
        model.zero_grad()
        for _ in range(BATCH):
            (loss := error(model, random, scenes)).backward()
            losses.append(loss.item())
        if torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0).isfinite():
            for optimizer, rate in optimizers.items():
                optimizer.param_groups[0]["lr"] = rate * min(step / 30, 1.001 - step / options.steps)
                optimizer.step()
        if step % 250 == 0 or step == options.steps:
            print(step, f"{np.mean(losses[-250 * BATCH :]):.3f}", flush=True)
            np.savez(options.weights, **{name: each.numpy() for name, each in model.state_dict().items()})


if __name__ == "__main__":
    main()
