"""One network learns from both kinds of picture, and then a copy of it is finished for each."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import pixel_unshuffle

from clipdenoise.denoising.filters.refiner.features import NEAR, WIDE, features
from clipdenoise.frame import Image
from training.exporting import export
from training.muon import Muon
from training.network import Network

Pair = tuple[Image, Image]

BATCH, CROP = 6, 112
#: Each phase's share of the steps, the kinds that take turns in its batches, and its first and last rate.
PHASES = {
    "shared": (0.42, ("bayer", "bayer", "monochrome"), 1.0, 0.45),
    "monochrome": (0.23, ("monochrome",), 0.45, 0.0),
    "bayer": (0.35, ("bayer",), 0.45, 0.0),
}
MUON_RATE, ADAM_RATE, WARM_UP = 0.004, 0.001, 200
#: Added to the pilot's squared error, against which each crop's error is weighed.
LEAST_ERROR = 0.01
SAVE_EVERY = 1000
TYPICAL_CROPS = 200


def train(paths: dict[str, list[Path]], work: Path, steps: int, seed: int) -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    pairs = {kind: [_load(path) for path in own] for kind, own in paths.items()}
    for phase in PHASES:
        network = _run_phase(phase, pairs, work, steps, seed)
        if phase in pairs:
            random = np.random.default_rng(seed)
            crops = [_crop(random, pairs[phase], phase == "bayer")[0] for _ in range(TYPICAL_CROPS)]
            export(network, work / f"{phase}.onnx", torch.from_numpy(np.stack(crops)))


def _load(path: Path) -> Pair:
    with np.load(path) as stored:
        return stored["stack"], stored["marks"]


def _run_phase(phase: str, pairs: dict[str, list[Pair]], work: Path, steps: int, seed: int) -> Network:
    share, kinds, first_rate, last_rate = PHASES[phase]
    network = Network().to(memory_format=torch.channels_last)
    hidden = [p for p in network.parameters() if p.ndim == 4 and p is not network.last.weight]
    others = [p for p in network.parameters() if p.ndim == 1 or p is network.last.weight]
    muon, adam = Muon(hidden), torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
    parts: dict[str, Any] = {"network": network, "muon": muon, "adam": adam}

    checkpoint, step, done = work / f"{phase}.pt", 0, 0.0
    if checkpoint.exists() or phase != "shared":
        saved = torch.load(checkpoint if checkpoint.exists() else work / "shared.pt")
        for name, part in parts.items():
            part.load_state_dict(saved[name])
        step, done = saved["step"], saved["done"] if checkpoint.exists() else 0.0

    gains, since = [], time.monotonic()
    while done < 1:
        step, done = step + 1, done + 1 / max(share * steps, 1)
        rate = min(step / WARM_UP, 1) * (first_rate + (last_rate - first_rate) * min(done, 1))
        muon.param_groups[0]["lr"], adam.param_groups[0]["lr"] = MUON_RATE * rate, ADAM_RATE * rate
        random = np.random.default_rng([seed, step])
        crops = [_crop(random, pairs[kind], kind == "bayer") for kind in kinds * (BATCH // len(kinds))]
        inputs, wanted = (torch.from_numpy(np.stack(each)) for each in zip(*crops, strict=True))
        gains.append(_learn(network, inputs, pixel_unshuffle(wanted, 2)))
        muon.step()
        adam.step()
        if step % SAVE_EVERY == 0 or done >= 1:
            state = {name: part.state_dict() for name, part in parts.items()}
            torch.save({**state, "step": step, "done": done}, work / "partial.pt")
            (work / "partial.pt").replace(checkpoint)
            speed = len(gains) / (time.monotonic() - since)
            print(f"{phase} {done:.1%}: {np.mean(gains):+.3f} dB, {speed:.1f} steps a second", flush=True)
            gains, since = [], time.monotonic()
    return network


def _learn(network: Network, inputs: Tensor, wanted: Tensor) -> float:
    """Leave the gradient in the network, and return the batch's mean gain over the pilot, in dB."""
    correction = network(inputs.contiguous(memory_format=torch.channels_last))
    before = wanted.square().mean((1, 2, 3)) + LEAST_ERROR
    shares = ((correction - wanted).square().mean((1, 2, 3)) + LEAST_ERROR) / before
    network.zero_grad()
    shares.mean().backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1, foreach=True)
    return -10 * shares.detach().log10().mean().item()


def _crop(random: Generator, pairs: list[Pair], mosaic: bool) -> tuple[Image, Image]:
    """The features of a random crop, turned at random, and the correction that its pilot needs."""
    stack, marks = pairs[random.integers(len(pairs))]
    rim = NEAR + WIDE
    side = CROP + 4 * rim
    # A flipped mosaic is RGGB again if the crop starts on an odd sample.
    flips = random.integers(2, size=2)
    top, left = 2 * random.integers((stack.shape[1] - side) // 2, size=2) + flips
    crop = stack[:, top : top + side, left : left + side][:, :: 1 - 2 * flips[0], :: 1 - 2 * flips[1]]
    noisy, pilot, truth = crop.swapaxes(1, 2) if random.integers(2) else crop
    wanted = (truth - pilot)[None, 2 * rim : -2 * rim, 2 * rim : -2 * rim]
    return features(noisy, pilot, marks, mosaic)[:, rim:-rim, rim:-rim], wanted
