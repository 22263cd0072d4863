"""The decoding graph as flat arrays, which load and decode without pynini.

A node whose label is 0 or more emits frames from that tied state, and has an implicit self-loop.
The other nodes take no time, and their labels, from -1 downwards, are:

    JUNCTION     says nothing: a back-off, or a fan-out that several nodes share
    END          ends the utterance
    a boundary   stands exactly between two words or silences, and names the phone on each side
    a word       names a pronunciation, and stands just before the HMM of its last phone

Words stand early so that the many right contexts of a last phone are shared between words.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recog.base import storage
from recog.base.jit import kernel, step
from recog.base.settings import require
from recog.base.types import AnyPath, Array
from recog.lm.ngram.automaton import paged_out

JUNCTION = -1
END = -2
FIRST_BOUNDARY = -3

# Arc costs are whole multiples of this, so that they fit 16 bits and near-equal states merge.
COST_STEP = 1 / 128

FORMAT = 2

# An arc as the search reads it. A node is named by its first arc, so a step costs one trip to memory.
ARC = np.dtype([("target", "u4"), ("label", "i4"), ("cost", "i2"), ("has_next", "?")], align=True)


@dataclass(frozen=True)
class GraphSettings:
    silence_probability: float = 0.3  # before the first word, and after each word

    def __post_init__(self) -> None:
        require(0 <= self.silence_probability < 1, "'silence_probability' must be at least 0 and below 1")

    @property
    def no_silence_cost(self) -> float:
        """Charged at every place where silence may stand: once for each word, and once at the end."""
        return -math.log1p(-self.silence_probability)

    @property
    def silence_cost(self) -> float:
        """What a silence adds to `no_silence_cost`."""
        probability = self.silence_probability
        return -math.log(probability) - self.no_silence_cost if probability else math.inf


def first_word_label(num_phones: int) -> int:
    """The label of pronunciation 0. The boundary (a, b) has `FIRST_BOUNDARY - (a * num_phones + b)`."""
    return FIRST_BOUNDARY - num_phones**2


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Immutable, so decoders on any number of threads may share it. Paths start at node 0, a junction."""

    words: tuple[str, ...]
    num_states: int
    num_phones: int
    settings: GraphSettings
    node_labels: Array  # int32
    arc_offsets: Array  # uint32 [node + 1]
    arc_steps: Array  # int32: target minus source, which is mostly 1 and so compresses well
    arc_costs: Array  # int16, in COST_STEP, rising within a node
    pronunciation_words: Array  # int32, into `words`
    pronunciation_costs: Array  # float32: the part of the arc costs that is not the language model's
    pronunciation_endings: Array  # int32: the last two phones as a * num_phones + b, or -1 if there is one
    subsampling: int = 1  # the cepstral frames in a scored frame

    def __post_init__(self) -> None:
        # Numba would compile the search twice, for built graphs and for memory-mapped ones.
        for field in dataclasses.fields(self):
            if isinstance(array := getattr(self, field.name), np.ndarray):
                array.flags.writeable = False

    @property
    def num_nodes(self) -> int:
        return len(self.node_labels)

    @property
    def num_arcs(self) -> int:
        return len(self.arc_steps)

    @cached_property
    def packed_arcs(self) -> Array:
        """The arcs as ARC, with the labels of their targets, and three more for the nodes that have none."""
        arcs = np.zeros(self.num_arcs + 3, ARC)
        _pack(self.node_labels, self.arc_offsets, self.arc_steps, self.arc_costs, arcs)
        for array in self.node_labels, self.arc_steps, self.arc_costs:
            paged_out(array)
        return arcs

    def __repr__(self) -> str:
        return f"<Graph of {len(self.words):,} words, {self.num_nodes:,} nodes and {self.num_arcs:,} arcs>"

    def save(self, folder: AnyPath) -> None:
        fields = {
            "num_states": self.num_states,
            "num_phones": self.num_phones,
            "subsampling": self.subsampling,
            "settings": dataclasses.asdict(self.settings),
        }
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        arrays = {name: array for name, array in values.items() if isinstance(array, np.ndarray)}
        arrays["words"] = storage.pack_strings(self.words)
        arrays["arc_counts"] = np.diff(arrays.pop("arc_offsets"))
        storage.save(folder, "graph", FORMAT, fields, arrays)

    @classmethod
    def load(cls, folder: AnyPath) -> "Graph":
        saved = storage.Saved(folder, "graph", FORMAT)
        num_states, num_phones = saved.field("num_states", int), saved.field("num_phones", int)
        saved.check(0 < num_states < 1 << 24 and 0 < num_phones < 1 << 12, "its sizes are out of range")
        subsampling = saved.field("subsampling", int) if saved.version > 1 else 1
        saved.check(subsampling >= 1, "its subsampling is out of range")
        words = saved.strings("words")
        spellings = saved.indices("pronunciation_words", np.int32, None, below=len(words))
        last_label = first_word_label(num_phones) - len(spellings) + 1
        labels = saved.indices("node_labels", np.int32, None, lowest=last_label, below=num_states)
        saved.check(len(labels) and labels[0] == JUNCTION, "it has no start")
        steps = saved.array("arc_steps", np.int32, None)
        saved.check(len(steps), "it has no arcs")
        counts = saved.array("arc_counts", np.uint32, len(labels))
        offsets = np.zeros(len(labels) + 1, np.uint32)
        np.cumsum(counts, out=offsets[1:])
        adds_up = counts.sum(dtype=np.uint64) == offsets[-1] == len(steps)
        saved.check(adds_up and _is_well_linked(labels, offsets, steps), "an arc leads to the wrong node")
        return cls(
            words,
            num_states,
            num_phones,
            saved.settings("settings", GraphSettings()),
            paged_out(labels),
            offsets,
            paged_out(steps),
            saved.array("arc_costs", np.int16, len(steps)),
            spellings,
            saved.finite("pronunciation_costs", np.float32, len(spellings)),
            saved.indices("pronunciation_endings", np.int32, len(spellings), lowest=-1, below=num_phones**2),
            subsampling,
        )


@step
def _source(offsets: Array, node: int, arc: int) -> int:
    """The node that `arc` leaves, given that of the arc before. It branches only at nodes without arcs."""
    node += offsets[np.uint64(node + 1)] <= arc
    while offsets[np.uint64(node + 1)] <= arc:
        node += 1
    return node


@kernel
def _is_well_linked(labels: Array, offsets: Array, steps: Array) -> bool:
    """Whether every arc has a target, and no loop can be taken without emitting a frame."""
    node, loops = 0, False
    for arc in range(len(steps)):
        node = _source(offsets, node, arc)
        target = np.uint64(node + steps[arc])
        if target >= np.uint64(len(labels)):
            return False
        loops |= (labels[np.uint64(node)] < 0) & (steps[arc] <= 0) & (labels[target] < 0)
    return not loops


@kernel
def _pack(labels: Array, offsets: Array, steps: Array, costs: Array, arcs: Array) -> None:
    """Of the nodes without arcs, ends share one name and dead ends another. Both lead only to a dead end."""
    node, end, dead_end = 0, len(steps), len(steps) + 1
    for arc in range(len(steps)):
        node = _source(offsets, node, arc)
        target = np.uint32(node + steps[arc])
        name = int(offsets[target])
        if name == offsets[target + np.uint32(1)]:
            name = end if labels[target] == END else dead_end
        _put(arcs[arc], name, labels[target], costs[arc], arc + 1 < offsets[np.uint64(node + 1)])
    for arc in range(end, len(arcs)):
        _put(arcs[arc], dead_end, JUNCTION, 0, False)


@step
def _put(arc: Array, target: int, label: int, cost: int, has_next: bool) -> None:
    arc["target"], arc["label"], arc["cost"], arc["has_next"] = target, label, cost, has_next
