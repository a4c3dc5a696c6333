"""From a trained network to the file that ships.

The inner layers run on 8-bit integers, in half the time. Their rounding errors are smooth, and far under
the pilot's own. Those of the outer layers would lie on each sample, so these stay in floats.
"""

import tempfile
from copy import deepcopy
from pathlib import Path

import onnx
import torch
from onnxruntime.quantization import CalibrationDataReader, QuantType, quantize_static
from torch import Tensor, nn
from torch.nn.functional import unfold

from training.network import Network

#: The first node in integers, and the first after those.
INNER = "/middle/middle.1/middle.1.0/Conv", "/middle_up/middle_up.1/Conv"
#: A weight is a whole number of steps, up to this many. With more, sums overflow without VNNI.
STEPS = 64


class _Batches(CalibrationDataReader):
    def __init__(self, features: Tensor) -> None:
        self._left = iter(features.split(1))

    def get_next(self) -> dict | None:
        batch = next(self._left, None)
        return None if batch is None else {"features": batch.contiguous().numpy()}


def export(network: Network, path: Path, features: Tensor) -> None:
    """`features` are typical inputs, from which the integers' ranges are set."""
    with tempfile.TemporaryDirectory() as folder:
        floats = Path(folder, "floats.onnx")
        torch.onnx.export(
            _prepared(network, features),
            (features[:1],),
            floats,
            input_names=["features"],
            output_names=["correction"],
            dynamic_axes={name: {2: "rows", 3: "columns"} for name in ("features", "correction")},
            opset_version=17,
            dynamo=False,
        )
        names = [node.name for node in onnx.load(floats).graph.node]
        quantize_static(
            floats,
            path,
            _Batches(features),
            nodes_to_quantize=names[slice(*map(names.index, INNER))],
            activation_type=QuantType.QUInt8,
            per_channel=True,
            reduce_range=True,
        )
    onnx.checker.check_model(path)


@torch.no_grad()
def _prepared(network: Network, features: Tensor) -> Network:
    """Nearly the same function, in a form that loses less in integers."""
    network = deepcopy(network)
    middle, coarse, up = (
        [each for each in part.modules() if isinstance(each, nn.Conv2d)]
        for part in (network.middle, network.coarse, network.middle_up)
    )
    # The channels of a layer share their steps, so each is scaled to one range, by its writers and readers.
    for writers, readers in [
        ([middle[0]], [middle[1]]),
        ([middle[1], coarse[3]], [coarse[0], up[0]]),
        *(([coarse[k]], [coarse[k + 1]]) for k in range(3)),
        ([up[0]], [up[1]]),
    ]:
        ranges = _input_of(readers[-1], network, features).abs().amax((0, 2, 3))
        ranges = ranges.clamp(min=0.1 * ranges.mean().item())
        for layer in writers:
            layer.weight /= ranges[:, None, None, None]
            layer.bias /= ranges
        for layer in readers:
            layer.weight *= ranges[:, None, None]
    for layer in middle[1], *coarse, up[0]:
        _round_weights(layer, _input_of(layer, network, features))
    return network


def _input_of(layer: nn.Module, network: Network, features: Tensor) -> Tensor:
    seen = []
    with layer.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
        network(features)
    return seen[0]


def _round_weights(layer: nn.Conv2d, inputs: Tensor) -> None:
    """One at a time, with the later ones making up for each error (Frantar et al. 2023)."""
    patches = unfold(inputs, layer.kernel_size, 1, layer.padding, layer.stride)
    # Each crop counts alike, or the quiet ones, where an error matters most, would not count at all.
    patches = (patches / patches.std(2).mean(1)[:, None, None]).transpose(0, 1).flatten(1).double()
    moments = patches @ patches.T
    moments += 1e-4 * moments.diag().mean() * torch.eye(len(moments))
    factor = torch.linalg.cholesky(moments.inverse(), upper=True)
    weights = layer.weight.flatten(1).double()
    steps, largest = weights.abs().amax(1) / STEPS, weights.abs().argmax(1)
    signs = weights.gather(1, largest[:, None])[:, 0].sign()
    for k, row in enumerate(factor):
        whole = (weights[:, k] / steps).round().clamp(-STEPS, STEPS)
        rounded = steps * torch.where(largest == k, signs * STEPS, whole)  # The largest sets the step.
        weights[:, k:] -= torch.outer(weights[:, k] - rounded, row[k:] / row[k])
    layer.weight.copy_(weights.view_as(layer.weight))
