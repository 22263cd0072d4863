"""A cheap watch for a few phrases in endless audio, which spares their proper judgement most of the time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.jit import kernel
from recog.base.phones import Position
from recog.base.types import Array
from recog.search.aligner import NO_WORD, TranscriptGraph
from recog.search.aligner.background import some_scores

# In LM units: how far a phrase may trail the best of all states. A hop or two in a hundred of speech pass.
_ALLOWANCE_A_SECOND = 30.0
_MOST_CREDIT = 50.0  # or a long hum that is like one phone would hold the gate open long after
_PAUSE_COST = 5.0  # a second, so that two words which are far apart make no phrase
_NEVER = 1e30


@dataclass(frozen=True, eq=False)
class Gate:
    """A Viterbi search through the phrases' phones, in which a path may start at any frame.

    It is immutable. Each stream keeps its own `costs`.
    """

    model: AcousticModel
    states: Array  # the tied states that are scored: the background's and the nodes'
    columns: Array  # [node, HMM state]: indices into `states`
    node_costs: Array  # of a frame in each node, besides its shortfall
    arcs: Array  # [arc, 2]: source and target, with the self-loops
    starts: Array  # nodes
    ends: Array
    most_phones: int  # of any phrase

    @classmethod
    def of(cls, model: AcousticModel, phrases: Sequence[TranscriptGraph], background: Array) -> "Gate":
        """`background` holds tied states of every phone."""
        arcs, starts, ends, first = [], [], [], 0
        for graph in phrases:
            nodes = first + np.arange(len(graph.phone))
            sources = np.repeat(nodes, np.diff(graph.arc_offsets))
            arcs += [np.column_stack([sources, first + graph.arc_targets]), np.column_stack([nodes, nodes])]
            starts.append(
                nodes[(graph.word == 0) & np.isin(graph.position, (Position.FIRST, Position.ALONE))]
            )
            ends.append(nodes[(graph.word != NO_WORD) & np.isfinite(graph.final_costs)])
            first += len(nodes)
        own = np.concatenate([graph.tied_states(model.tree) for graph in phrases])
        is_pause = np.concatenate([graph.word == NO_WORD for graph in phrases])
        states = np.union1d(background, own)
        node_costs = np.where(is_pause, _PAUSE_COST, -_ALLOWANCE_A_SECOND) * model.frame_seconds
        columns = np.searchsorted(states, own)
        links = np.concatenate(arcs), np.concatenate(starts), np.concatenate(ends)
        return cls(model, states, columns, node_costs, *links, max(map(_most_phones, phrases)))

    def start(self) -> Array:
        """The `costs` of a new stream."""
        return np.full(len(self.node_costs), _NEVER)

    def advance(self, costs: Array, frames: Array) -> Array:
        """The least cost of a phrase that ends with each of these frames. Below 0, the gate is open."""
        scores = some_scores(self.model.emissions.quick_scores(frames), self.states)
        scale = 1 / self.model.rules.alignment.lm_weight
        return _advance(
            costs, scores, scale, self.columns, self.node_costs, self.arcs, self.starts, self.ends
        )


def _most_phones(graph: TranscriptGraph) -> int:
    """On the longest path, with its pauses."""
    counts = np.ones(len(graph.phone), int)
    for node in reversed(range(len(counts))):
        counts[node] += counts[graph.arc_targets[graph.arc_offsets[node] : graph.arc_offsets[node + 1]]].max(
            initial=0
        )
    return int(counts.max())


@kernel
def _advance(
    costs: Array,
    scores: Array,
    scale: float,
    columns: Array,
    node_costs: Array,
    arcs: Array,
    starts: Array,
    ends: Array,
) -> Array:
    endings, arriving = np.full(len(scores), _NEVER), np.empty_like(costs)
    for frame in range(len(scores)):
        arriving[:] = _NEVER
        for node in starts:
            arriving[node] = 0.0
        for arc in range(len(arcs)):
            source, target = arcs[arc, 0], arcs[arc, 1]
            arriving[target] = min(arriving[target], costs[source])
        best = scores[frame].max()
        for node in range(len(costs)):
            own = scores[frame, columns[node, 0]]
            for column in columns[node, 1:]:
                own = max(own, scores[frame, column])
            costs[node] = max(arriving[node] + (best - own) * scale + node_costs[node], -_MOST_CREDIT)
        for node in ends:
            endings[frame] = min(endings[frame], costs[node])
    return endings
