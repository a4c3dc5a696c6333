"""From a trained network to the file that ships.

The inner layers run on 8-bit integers, in a third of the time. The features and the correction span too
wide a range for that, so the first and the last layer stay in floats.
"""

import tempfile
from copy import deepcopy
from pathlib import Path

import onnx
import torch
from onnxruntime.quantization import CalibrationDataReader, CalibrationMethod, QuantType, quantize_static
from torch import Tensor, nn
from torch.nn.functional import unfold

from training.network import Network
from training.upsampling import upsample_by_copying

#: The first node in integers, and the first after those.
INNER = "/fine/fine.0/Conv", "/last/Conv"
#: A weight is a whole number of steps, up to this many. With more, sums overflow without VNNI.
STEPS = 64
#: Of a layer's values, which its integers span. The rest lie at strong edges, where an error matters least.
PERCENTILE = 99.995


class _Batches(CalibrationDataReader):
    def __init__(self, features: Tensor) -> None:
        self._left = iter(features.split(1))

    def get_next(self) -> dict | None:
        batch = next(self._left, None)
        return None if batch is None else {"features": batch.contiguous().numpy()}


def export(network: Network, kind: str, path: Path, features: Tensor) -> None:
    """`features` are typical inputs, from which the integers' ranges are set."""
    with tempfile.TemporaryDirectory() as folder:
        floats = Path(folder, "floats.onnx")
        torch.onnx.export(
            _rounded(network, kind, features),
            (features[:1], [kind]),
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
            calibrate_method=CalibrationMethod.Percentile,
            extra_options={"CalibPercentile": PERCENTILE, "CalibTensorRangeSymmetric": False},
        )
    model = onnx.load(path)
    upsample_by_copying(model.graph)
    # Some constants have lost their use, such as the layers' bounds. ONNX Runtime would warn of each.
    used = {name for node in model.graph.node for name in node.input}
    for node in [
        each for each in model.graph.node if each.op_type == "Constant" and each.output[0] not in used
    ]:
        model.graph.node.remove(node)
    onnx.checker.check_model(model)
    onnx.save(model, path)


@torch.no_grad()
def _rounded(network: Network, kind: str, features: Tensor) -> Network:
    network = deepcopy(network)
    for part in network.fine, network.middle, network.coarse, network.middle_up, network.fine_up:
        for layer in (each for each in part.modules() if isinstance(each, nn.Conv2d)):
            _round_weights(layer, _input_of(layer, network, kind, features))
    return network


def _input_of(layer: nn.Module, network: Network, kind: str, features: Tensor) -> Tensor:
    seen = []
    with layer.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
        network(features, [kind])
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
