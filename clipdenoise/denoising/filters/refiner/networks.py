"""The trained networks, which lie beside this file."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from clipdenoise.denoising.filters.refiner.features import CHANNELS
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import Image

FOLDER = Path(__file__).parent

Network = Callable[[Image], Image]


def identity(name: str) -> str:
    """The name, and the start of the weights' SHA-256."""
    return f"{name}-{hashlib.sha256(_weights(name)).hexdigest()[:12]}"


def load(name: str) -> Network:
    """From features to corrections, on the calling thread alone."""
    session = _session(name)
    return lambda features: session.run(None, {"features": features[None]})[0][0]


def free_memory(name: str) -> None:
    """ONNX Runtime keeps its working memory, unless a run is told to give it back."""
    from onnxruntime import RunOptions

    options = RunOptions()
    options.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
    _session(name).run(None, {"features": np.zeros((1, CHANNELS, 4, 4), np.float32)}, options)


@cache
def _session(name: str) -> Any:
    # Unless told so before it loads, ONNX Runtime stores an identifier and reports its use to its maker.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        import onnxruntime
    except ImportError as error:
        raise ClipdenoiseError(
            f"onnxruntime does not load ({error}): reinstall it, or use --no-refine"
        ) from None
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_mem_pattern = False  # Tiles differ in size, and each size would get a block of its own.
    return onnxruntime.InferenceSession(_weights(name), options, ["CPUExecutionProvider"])


@cache
def _weights(name: str) -> bytes:
    try:
        return (FOLDER / f"{name}.onnx").read_bytes()
    except OSError as error:
        raise ClipdenoiseError(
            f"the refiner's {name}.onnx cannot be read ({error.strerror}): reinstall, or use --no-refine"
        ) from None
