"""The word lattice: the paths that a search kept, with each kind of cost held apart."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from recog.base.errors import InputError
from recog.base.settings import require
from recog.base.types import Array

NO_WORD = -1

_NODE_FIELDS = ("node_frames", "final_costs", "final_lm_costs")
_ARC_FIELDS = ("arc_sources", "arc_targets", "arc_words", "acoustic_costs", "pronunciation_costs", "lm_costs")


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """An acyclic graph whose paths start at node 0. `Lattice.build` makes one from parts in any order.

    Nodes are in order of time, arcs are in order of source, and every arc leads to a higher node. An
    arc fills the frames from its source's up to its target's. Costs are float32 negated natural logs,
    and indices are int32. Dead ends are allowed.
    """

    words: Sequence[str]
    node_frames: Array
    arc_sources: Array
    arc_targets: Array
    arc_words: Array  # into `words`, or NO_WORD for silence
    acoustic_costs: Array  # not scaled; HMM transitions belong here
    pronunciation_costs: Array  # of the choice of pronunciation, and of silence or none
    lm_costs: Array
    final_costs: Array  # by node, in LM units: infinite where no path may end. Rescoring keeps these
    final_lm_costs: Array  # by node: the cost of the end of the sentence. Rescoring replaces these
    reached_final: bool = True  # False if the paths stop short of the end of a sentence

    def __post_init__(self) -> None:
        for name in _NODE_FIELDS + _ARC_FIELDS:
            dtype = np.float32 if name.endswith("costs") else np.int32
            object.__setattr__(self, name, np.require(getattr(self, name), dtype, ("C", "W")))
        self._check()

    def _check(self) -> None:
        """Kernels index with these arrays, and check nothing."""
        for names in _NODE_FIELDS, _ARC_FIELDS:
            shapes = {getattr(self, name).shape for name in names}
            _expect(len(shapes) == 1 and len(shapes.pop()) == 1, f"{', '.join(names)} differ in length")
        frames, sources, targets = self.node_frames, self.arc_sources, self.arc_targets
        _expect(len(frames) and frames[0] >= 0, "it has no start node, or starts before frame 0")
        _expect((frames[:-1] <= frames[1:]).all(), "its nodes are not in order of time")
        _expect((sources[:-1] <= sources[1:]).all(), "its arcs are not in order of source")
        forward = (sources >= 0) & (sources < targets) & (targets < len(frames))
        _expect(forward.all(), "an arc does not lead to a later node")
        known = (self.arc_words >= NO_WORD) & (self.arc_words < len(self.words))
        _expect(known.all(), "an arc's word is not in the vocabulary")
        for name in _NODE_FIELDS + _ARC_FIELDS:
            if name.endswith("costs"):
                _expect((getattr(self, name) > -np.inf).all(), f"{name} holds NaN or minus infinity")

    @classmethod
    def build(
        cls,
        words: Sequence[str],
        node_frames: ArrayLike,
        arc_sources: ArrayLike,
        arc_targets: ArrayLike,
        arc_words: ArrayLike,
        acoustic_costs: ArrayLike,
        pronunciation_costs: ArrayLike,
        final_costs: ArrayLike,
        *,
        lm_costs: ArrayLike | None = None,
        final_lm_costs: ArrayLike | None = None,
        reached_final: bool = True,
    ) -> "Lattice":
        """Sort nodes and arcs. Node 0 is the start, and an arc of no frames must lead to a higher node."""
        frames = np.asarray(node_frames)
        sources, targets = np.asarray(arc_sources, np.int32), np.asarray(arc_targets, np.int32)
        if lm_costs is None:
            lm_costs = np.zeros(len(sources), np.float32)
        if final_lm_costs is None:
            final_lm_costs = np.zeros(len(frames), np.float32)
        by_node = [np.asarray(part) for part in (frames, final_costs, final_lm_costs)]
        by_arc = [np.asarray(part) for part in (arc_words, acoustic_costs, pronunciation_costs, lm_costs)]
        _expect(all(part.shape == frames.shape for part in by_node), "its node arrays differ in length")
        _expect(all(part.shape == sources.shape for part in [targets, *by_arc]), "its arcs differ in length")
        _expect(
            all(((ends >= 0) & (ends < len(frames))).all() for ends in (sources, targets)), "no such node"
        )
        _expect(len(frames) and frames[0] == frames.min(), "node 0 is not the earliest")
        nodes = np.argsort(frames, kind="stable")
        numbers = np.argsort(nodes).astype(np.int32)
        arcs = np.argsort(numbers[sources], kind="stable")
        arc_parts = (part[arcs] for part in (numbers[sources], numbers[targets], *by_arc))
        fields = dict(zip(_ARC_FIELDS, arc_parts, strict=True))
        fields |= zip(_NODE_FIELDS, (part[nodes] for part in by_node), strict=True)
        return cls(words, **fields, reached_final=reached_final)

    @classmethod
    def empty(cls, words: Sequence[str], reached_final: bool = True) -> "Lattice":
        """The lattice of no frames: one path, with no arcs and no cost."""
        return cls.build(words, [0], [], [], [], [], [], [0.0], reached_final=reached_final)

    @property
    def num_nodes(self) -> int:
        return len(self.node_frames)

    @property
    def num_arcs(self) -> int:
        return len(self.arc_sources)

    @property
    def num_frames(self) -> int:
        return int(self.node_frames[-1])

    def arc_offsets(self) -> Array:
        """Where each node's arcs begin, and then the number of arcs."""
        return np.searchsorted(self.arc_sources, np.arange(self.num_nodes + 1, dtype=np.int32))

    def arc_costs(self, lm_weight: float, word_penalty: float, *, with_lm: bool = True) -> Array:
        """Each arc's whole cost in LM units, as float64."""
        require(0 < lm_weight < math.inf, f"the LM weight must be above 0 and finite, not {lm_weight}")
        require(math.isfinite(word_penalty), f"the word penalty must be finite, not {word_penalty}")
        costs = self.acoustic_costs.astype(np.float64) / lm_weight + self.pronunciation_costs
        costs += word_penalty * (self.arc_words != NO_WORD)
        return costs + self.lm_costs if with_lm else costs

    def end_costs(self) -> Array:
        """The whole cost of ending at each node, as float64."""
        return self.final_costs.astype(np.float64) + self.final_lm_costs

    def keeping(self, arcs: Array) -> "Lattice":
        """Only the arcs of a Boolean mask, and the nodes that they touch."""
        fields = {name: getattr(self, name)[arcs] for name in _ARC_FIELDS}
        nodes = np.zeros(self.num_nodes, bool)
        nodes[0] = nodes[fields["arc_sources"]] = nodes[fields["arc_targets"]] = True
        numbers = np.cumsum(nodes, dtype=np.int32) - 1
        fields |= {name: numbers[fields[name]] for name in ("arc_sources", "arc_targets")}
        fields |= {name: getattr(self, name)[nodes] for name in _NODE_FIELDS}
        return dataclasses.replace(self, **fields)

    def __repr__(self) -> str:
        return f"<Lattice of {self.num_frames} frames, {self.num_nodes} nodes and {self.num_arcs} arcs>"


def _expect(condition: object, problem: str) -> None:
    if not condition:
        raise InputError(f"the lattice is malformed: {problem}", "Make it with Lattice.build.")
