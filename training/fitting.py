"""One network learns from all kinds of picture, and then a copy of it is finished for each."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from clipdenoise.denoising.filters.refiner.features import LARGE_RADIUS, SMALL_RADIUS, features
from clipdenoise.frame import Image
from training.exporting import export
from training.muon import Muon
from training.network import Network

BATCH, CROP = 6, 112
#: Each phase's share of the steps, the kinds that take turns in its batches, and its first and last rate.
PHASES = {
    "shared": (0.4, ("bayer", "monochrome", "bayer", "monochrome", "bayer", "mosaic"), 1.0, 0.45),
    "monochrome": (0.28, ("monochrome",), 0.45, 0.0),
    "bayer": (0.24, ("bayer",), 0.45, 0.0),
    "mosaic": (0.08, ("mosaic",), 0.45, 0.0),
}
#: Most is gained as the rate nears zero, so from here on such a phase takes twice its share of steps.
SLOW_FROM = 0.65
MUON_RATE, ADAM_RATE, WARM_UP = 0.003, 0.001, 200
#: Added to the pilot's squared error, against which each crop's error is weighed.
LEAST_ERROR = 0.006
SAVE_EVERY = 1000
TYPICAL_CROPS = 100


def train(pairs: dict[str, list[Path]], kinds: list[str], work: Path, steps: int, seed: int) -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    _run_phase("shared", pairs, work, steps, seed)
    for kind in kinds:
        network, random = _run_phase(kind, pairs, work, steps, seed), np.random.default_rng(seed)
        crops = [_crop(random, pairs[kind])[0] for _ in range(TYPICAL_CROPS)]
        export(network, kind, work / f"{kind}.onnx", torch.from_numpy(np.stack(crops)))


def _run_phase(phase: str, pairs: dict[str, list[Path]], work: Path, steps: int, seed: int) -> Network:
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
        pace = 0.5 if last_rate == 0 and done > SLOW_FROM else 1
        step, done = step + 1, done + pace / max(share * steps, 1)
        rate = min(step / WARM_UP, 1) * (first_rate + (last_rate - first_rate) * min(done, 1))
        muon.param_groups[0]["lr"], adam.param_groups[0]["lr"] = MUON_RATE * rate, ADAM_RATE * rate
        random = np.random.default_rng([seed, step])
        crops = [_crop(random, pairs[kind]) for kind in kinds * (BATCH // len(kinds))]
        inputs, wanted = (torch.from_numpy(np.stack(each)) for each in zip(*crops, strict=True))
        gains.append(_learn(network, kinds, inputs, wanted))
        with _half_precision():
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


def _half_precision() -> torch.autocast:
    """Nearly twice as fast, but only where the CPU has instructions for it."""
    return torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported())


def _learn(network: Network, kinds: tuple[str, ...], inputs: Tensor, wanted: Tensor) -> float:
    """Leave the gradient in the network, and return the batch's mean gain over the pilot, in dB."""
    with _half_precision():
        correction = network(inputs.contiguous(memory_format=torch.channels_last), kinds)
    before = wanted.square().mean((1, 2, 3)) + LEAST_ERROR
    shares = ((correction - wanted).square().mean((1, 2, 3)) + LEAST_ERROR) / before
    network.zero_grad()
    shares.mean().backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1, foreach=True)
    return -10 * shares.detach().log10().mean().item()


def _crop(random: Generator, pairs: list[Path]) -> tuple[Image, Image]:
    """The features of a random crop, turned at random, and the correction that its pilot needs, by cell."""
    path = pairs[random.integers(len(pairs))]
    known, planes = json.loads(path.read_text()), np.load(path.with_suffix(".npy"), "r")
    rim = SMALL_RADIUS + LARGE_RADIUS
    side = CROP + 4 * rim
    # A flipped Bayer mosaic is RGGB again if the crop starts on an odd sample.
    flips, is_transposed = random.integers(2, size=2), random.integers(2)
    shifts = flips if len(known["levels"]) == 3 else random.integers(2, size=2)
    top, left = 2 * random.integers((planes.shape[1] - side) // 2, size=2) + shifts

    def turned(whole: Image) -> Image:
        crop = whole[top : top + side, left : left + side][:: 1 - 2 * flips[0], :: 1 - 2 * flips[1]]
        return np.array(crop.T if is_transposed else crop, order="C")

    def by_cell(plane: Image) -> Image:
        return np.array([plane[y::2, x::2] for y, x in np.ndindex(2, 2)])

    noisy, pilot, truth, variance = map(turned, planes)
    colours = known["colours"] and turned(
        np.tile(known["colours"], (len(planes[0]) // len(known["colours"]),) * 2)
    )
    sigma, correlation = np.sqrt(by_cell(variance).mean(0)), known["correlation"][:: 1 - 2 * is_transposed]
    inputs = features(noisy, pilot, np.float32(known["levels"]), sigma, colours, correlation)
    return inputs[:, rim:-rim, rim:-rim], (by_cell(truth - pilot) / sigma)[:, rim:-rim, rim:-rim]
