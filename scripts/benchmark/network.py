"""Time the network on one core, against the core's 8-bit limit and against ONNX Runtime.

python -m scripts.benchmark.network

The weights are random and the cepstra synthetic, since neither changes the work. Each figure is the least
CPU time of many short runs, taken in turns. Our time runs from cepstra to φ. ONNX Runtime is spared the
inverse DCT and the normaliser, and gets the whole recording at once.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import click
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from threadpoolctl import threadpool_limits

from recog.acoustic.network import LogLinear, Network, Weights
from recog.acoustic.network.affine import ByteMatrix
from recog.acoustic.network.normalise import PADDING, no_moments, normalise
from recog.acoustic.network.weights import BANDS, SUBSAMPLING, TAPS, WINDOW, shapes
from recog.base.byte_products import HOST
from recog.base.jit import kernel
from recog.base.scores import BLOCK_FRAMES, aligned_zeros
from recog.base.types import Array
from scripts.benchmark.emissions import _least_seconds, score_blocks
from scripts.benchmark.machine import processor

FRAMES, FRAME_SECONDS, STATES = 1000, 0.01, 1200
LIVE_FRAMES = 9, 48

# Enough running totals to hide the latency of every port, and few enough to stay in registers.
_TOTALS, _LIMIT_TURNS = 12, 200_000


@intrinsic
def _repeat_products(_: Any, array: Any) -> Any:
    """Each total serves as its own codes, so that the compiler can move no product out of the loop."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        ints = ir.VectorType(ir.IntType(32), HOST.outputs * HOST.lanes_an_output)
        chars = ir.VectorType(ir.IntType(8), 4 * HOST.outputs)
        start = builder.bitcast(
            context.make_array(array)(context, builder, values[0]).data, ints.as_pointer()
        )
        places = [builder.gep(start, [ir.IntType(32)(index)]) for index in range(_TOTALS)]
        totals = [cgutils.alloca_once_value(builder, builder.load(place, align=4)) for place in places]

        def as_bytes(total: Any) -> Any:
            return builder.load(builder.bitcast(total, chars.as_pointer()))

        weights = [as_bytes(total) for total in totals[: HOST.groups]]
        with cgutils.for_range(builder, ir.IntType(64)(_LIMIT_TURNS)):
            for total in totals:
                codes = [as_bytes(total)] * HOST.groups
                builder.store(HOST.add(builder, builder.load(total), weights, codes), total)
        for total, place in zip(totals, places, strict=True):
            builder.store(builder.load(total), place, align=4)

    return types.void(array), emit


@kernel
def _only_products(values: Array) -> None:
    _repeat_products(values)


def random_network(width: int, blocks: int, rng: np.random.Generator) -> Network:
    arrays = {
        name: rng.normal(size=shape) / shape[-1] ** 0.5 for name, shape in shapes(width, blocks).items()
    }
    return Network.of(Weights(**arrays))


def run(network: Network, cepstra: Array, chunk_frames: int) -> list[Array]:
    stream = network.stream()
    chunks = (cepstra[first : first + chunk_frames] for first in range(0, len(cepstra), chunk_frames))
    return [*map(stream.accept, chunks), stream.finish()]


def score_every_state(scorer: LogLinear, phi: Array) -> None:
    states = np.arange(scorer.num_states, dtype=np.int32)
    score_blocks(scorer.quick_scores(phi), states, aligned_zeros(len(states), BLOCK_FRAMES))


class _Graph:
    """The same bytes and scales, in the operators that ONNX Runtime's own dynamic quantiser ends with."""

    def __init__(self, network: Network) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        ones = np.ones(network.dimension, np.float32)
        hidden = self._affine("windows", *network.stem_up, network.stem_bias)
        x = self._affine(self._node("Relu", hidden), *network.stem_down)
        for block, taps in enumerate(network.taps):
            up, down = (ByteMatrix(*(part[block] for part in each)) for each in (network.up, network.down))
            image = self._node("Transpose", x, perm=[0, 2, 1])
            image = self._node("Conv", image, taps.T[:, None], group=len(ones), pads=[TAPS - 2, 1])
            filtered = self._node("Transpose", image, perm=[0, 2, 1])
            hidden = self._affine(self._node("LayerNormalization", filtered, ones), *up)
            x = self._node("Add", x, self._affine(self._node("Relu", hidden), *down))
        self.output = self._node("LayerNormalization", x, ones)

    def _affine(self, x: str, weights: Array, scales: Array, *biases: Array) -> str:
        zero_points = np.zeros(len(scales), np.int8)
        inputs = weights.T, scales, zero_points, *biases
        return self._node("DynamicQuantizeMatMul", x, *inputs, domain="com.microsoft")

    def _node(self, operator: str, *inputs: str | Array, **attributes: Any) -> str:
        from onnx import helper

        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        self.nodes.append(helper.make_node(operator, names, [f"node{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def _constant(self, array: Array) -> str:
        from onnx import numpy_helper

        self.constants.append(numpy_helper.from_array(array, f"constant{len(self.constants)}"))
        return self.constants[-1].name


def onnx_runtime(network: Network, cepstra: Array) -> Callable[[], Array]:
    """A function that computes φ of these cepstra."""
    import onnxruntime
    from onnx import TensorProto, helper

    frames = cepstra @ network.constants.dct
    normalise(frames, network.prior, no_moments(BANDS))
    padding = -len(frames) % SUBSAMPLING + network.right_context
    frames = np.pad(frames, [(SUBSAMPLING, padding), (0, 0)], constant_values=[(0, PADDING), (0, 0)])
    windows = np.lib.stride_tricks.sliding_window_view(frames.ravel(), WINDOW * BANDS)[:: SUBSAMPLING * BANDS]
    inputs, graph = {"windows": windows[None].copy()}, _Graph(network)
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, len(windows), size])]
        for name, size in (("windows", WINDOW * BANDS), (graph.output, network.dimension))
    ]
    model = helper.make_model(
        helper.make_graph(graph.nodes, "network", ends[0], ends[1], graph.constants),
        opset_imports=[helper.make_opsetid("", 17), helper.make_opsetid("com.microsoft", 1)],
        ir_version=8,
    )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
    return lambda: session.run(None, inputs)[0][0, : -network.num_blocks]


def markdown(width: int = 256, blocks: int = 8) -> str:
    rng = np.random.default_rng(0)
    network, cepstra = (
        random_network(width, blocks, rng),
        rng.normal(0, 3, (FRAMES, BANDS)).astype(np.float32),
    )
    scorer = LogLinear(rng.normal(size=(STATES, width)), np.zeros(STATES))
    phi, theirs = np.vstack(run(network, cepstra, FRAMES)), onnx_runtime(network, cepstra)
    difference = np.linalg.norm(theirs() - phi) / np.linalg.norm(phi)
    products = sum(
        each.weights.size for each in (network.stem_up, network.stem_down, network.up, network.down)
    )
    rows: dict[str, tuple[Callable[[], object], int]] = {
        "recog, whole recording": (partial(run, network, cepstra, FRAMES), products),
        "ONNX Runtime, whole recording": (theirs, products),
    }
    for size in LIVE_FRAMES:
        name = f"recog, chunks of {size * FRAME_SECONDS * 1000:.0f} ms"
        rows[name] = partial(run, network, cepstra, size), products
    rows[f"recog, scores of all {STATES:,} states"] = (
        partial(score_every_state, scorer, phi),
        scorer.weights.size,
    )
    jobs = {name: job for name, (job, _) in rows.items()}
    jobs["limit"] = partial(_only_products, rng.integers(1 << 31, size=16 * _TOTALS, dtype=np.int32))
    with threadpool_limits(1):
        seconds = _least_seconds(jobs)

    limit = _LIMIT_TURNS * _TOTALS * HOST.groups * HOST.outputs * 4 / seconds["limit"]
    lines = [
        f"{processor()}. With {HOST.name}, the limit is {limit / 1e9:.0f} billion multiply-adds a second."
        f" A step takes {products / 1e6:.2f} million."
        f" ONNX Runtime's φ differs from ours by {difference:.1%}.\n",
        "| | µs a step | times real time | of the limit |",
        "|---|--:|--:|--:|",
    ]
    for name, (_, work) in rows.items():
        each, speed = seconds[name] / len(phi), FRAMES * FRAME_SECONDS / seconds[name]
        lines.append(f"| {name} | {each * 1e6:.1f} | {speed:,.0f} | {work / each / limit:.0%} |")
    return "\n".join(lines) + "\n"


@click.command()
@click.option("--width", default=256, show_default=True, help="Of φ.")
@click.option("--blocks", default=8, show_default=True)
def main(width: int, blocks: int) -> None:
    """Print the network's speeds as Markdown."""
    click.echo(markdown(width, blocks).encode(), nl=False)


if __name__ == "__main__":
    main()
