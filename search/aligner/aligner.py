"""Forced alignment: the best path of a recording through the phones of its own transcript."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from recog.base.errors import SettingsError
from recog.base.phones import SILENCE, PhoneContext, Position
from recog.base.scores import Scores
from recog.base.settings import require
from recog.base.types import Array
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.search.aligner.trellis import Trellis, best_slots

Variants = Sequence[tuple[tuple[int, ...], float]]
"""The pronunciations of one word, each as (phone ids, probability)."""

NO_WORD = -1

_RETRY_WIDENING = 5.0
# Keeps every duration possible when a state's self-loop was never, or always, taken in training.
_LEAST_TRANSITION_PROBABILITY = 1e-6
_START = -1
_INSIDE, _FIRST, _LAST, _ALONE = map(int, Position)
_SILENCE_NODE = (SILENCE, SILENCE, _ALONE, SILENCE, NO_WORD, 0)


@dataclass(frozen=True, eq=False, slots=True)
class _Phones:
    """Phones in context, each with its place in the transcript."""

    left: Array  # int16
    phone: Array  # int16
    position: Array  # int8: a `Position`
    right: Array  # int16
    word: Array  # int32: an index into the transcript, or NO_WORD for optional silence
    variant: Array  # int16: which of the word's pronunciations

    def tied_states(self, context: PhoneContext) -> Array:
        """int32 [phone, HMM state]."""
        return context.tied_states(self.left, self.phone, self.position, self.right)

    def _take(self, rows: Array) -> list[Array]:
        return [c[rows] for c in (self.left, self.phone, self.position, self.right, self.word, self.variant)]


def _columns(rows: Sequence[tuple[int, ...]]) -> list[Array]:
    """The fields of `_Phones`, from one tuple for each phone."""
    dtypes = np.int16, np.int16, np.int8, np.int16, np.int32, np.int16
    return [np.array(column, dtype) for column, dtype in zip(zip(*rows, strict=True), dtypes, strict=True)]


@dataclass(frozen=True, eq=False, slots=True)
class Alignment(_Phones):
    """The phones that were spoken, in order. It names no tied states, so it outlives the tree."""

    durations: Array  # int32 [phone, HMM state], in frames
    log_likelihood: float  # of the emissions alone; 0 from `align_equally`, which scores nothing

    @property
    def num_frames(self) -> int:
        return int(self.durations.sum())

    def states(self, context: PhoneContext) -> Array:
        """The tied state of each frame, as int32."""
        require(
            context.states_per_phone == self.durations.shape[1],
            "the alignment and the tree differ in the number of states of a phone",
        )
        return np.repeat(self.tied_states(context).ravel(), self.durations.ravel())


@dataclass(frozen=True, eq=False, slots=True)
class TranscriptGraph(_Phones):
    """Every way to say one transcript: an acyclic graph whose nodes are phones in context."""

    arc_offsets: Array  # int32 [node + 1]
    arc_targets: Array  # int32: always a later node
    arc_costs: Array  # float32, -ln
    start_costs: Array  # float32 [node]: infinite where no path starts
    final_costs: Array  # float32 [node]: infinite where no path ends

    @classmethod
    def of(cls, pronouncer: Pronouncer, words: Iterable[str]) -> "TranscriptGraph":
        """Every way to say the words, all of which the pronouncer's lexicon must have."""
        return cls.build([pronouncer.variants(word) for word in words], pronouncer.silence_probability)

    @classmethod
    def build(cls, words: Sequence[Variants], silence_probability: float = 0.5) -> "TranscriptGraph":
        """Silence is optional between words and at both ends. An empty transcript is silence alone."""
        require(0 <= silence_probability <= 1, "the probability of silence must be between 0 and 1")
        for index, variants in enumerate(words):
            if not variants or not all(phones and 0 <= p < math.inf for phones, p in variants):
                problem = f"word {index + 1} of the transcript has no usable pronunciation"
                raise SettingsError(problem, "Give each variant some phones and a probability.")
        builder = _Builder(silence_probability if words else 1.0)
        first_phones = [[phones[0] for phones, _ in variants] for variants in words] + [[SILENCE]]
        builder.start(first_phones[0])
        for index, variants in enumerate(words):
            builder.add_word(index, variants, first_phones[index + 1])
        return builder.finish()


def _cost(probability: float) -> float:
    return -math.log(probability) if probability > 0 else math.inf


# Nodes that await a successor, with the cost of leaving them, by [their right context][their phone].
_Exits = dict[int, dict[int, list[tuple[int, float]]]]


class _Builder:
    """Grows a network word by word. A word's end phones get one node for each neighbour they can have."""

    def __init__(self, silence_probability: float) -> None:
        self.pause_cost, self.run_on_cost = _cost(silence_probability), _cost(1 - silence_probability)
        self.nodes: list[tuple[int, ...]] = []
        self.arcs: list[tuple[int, int, float]] = []
        self.exits: _Exits = {}

    def start(self, next_phones: Sequence[int]) -> None:
        self.exits = {right: {SILENCE: [(_START, self.run_on_cost)]} for right in (SILENCE, *next_phones)}
        self._add_pause(next_phones)

    def add_word(self, word: int, variants: Variants, next_phones: Sequence[int]) -> None:
        rights = sorted({SILENCE, *next_phones})
        exits: _Exits = {right: defaultdict(list) for right in rights}
        for variant, (phones, probability) in enumerate(variants):
            sources, cost, last = self.exits[phones[0]], _cost(probability), len(phones) - 1
            for index in range(last):
                position = _INSIDE if index else _FIRST
                added = self._add_phone(
                    sources, cost, (phones[index], position, phones[index + 1], word, variant)
                )
                sources, cost = {phones[index]: [(node, 0.0) for node in added]}, 0.0
            for right in rights:
                added = self._add_phone(
                    sources, cost, (phones[last], _LAST if last else _ALONE, right, word, variant)
                )
                exits[right][phones[last]] += [(node, self.run_on_cost) for node in added]
        self.exits = exits
        self._add_pause(next_phones)

    def _add_phone(
        self, sources: dict[int, list[tuple[int, float]]], cost: float, rest: tuple[int, ...]
    ) -> range:
        """One node for each left context among `sources`."""
        first = len(self.nodes)
        for node, (left, exits) in enumerate(sources.items(), first):
            self.nodes.append((left, *rest))
            for source, exit_cost in exits:
                self.arcs.append((source, node, exit_cost + cost))
        return range(first, len(self.nodes))

    def _add_pause(self, next_phones: Sequence[int]) -> None:
        pause = len(self.nodes)
        self.nodes.append(_SILENCE_NODE)
        for exits in self.exits[SILENCE].values():
            self.arcs += [(source, pause, self.pause_cost) for source, _ in exits]
        for right in set(next_phones):
            self.exits[right].setdefault(SILENCE, []).append((pause, 0.0))

    def finish(self) -> TranscriptGraph:
        start_costs, final_costs = np.full((2, len(self.nodes)), np.inf, np.float32)
        for exits in self.exits[SILENCE].values():
            for node, cost in exits:
                if node != _START:
                    final_costs[node] = cost
        sources, targets, costs = zip(*sorted(self.arcs), strict=True)
        offsets = np.searchsorted(sources, np.arange(len(self.nodes) + 1)).astype(np.int32)
        initial = offsets[0]  # arcs from _START sort first
        start_costs[list(targets[:initial])] = costs[:initial]
        left, phone, position, right, word, variant = _columns(self.nodes)
        arcs = offsets - initial, np.array(targets[initial:], np.int32), np.array(costs[initial:], np.float32)
        return TranscriptGraph(left, phone, position, right, word, variant, *arcs, start_costs, final_costs)


def align_equally(network: TranscriptGraph, context: PhoneContext, num_frames: int) -> Alignment | None:
    """For a flat start: share the frames evenly among the first pronunciations, with silence at both ends.

    The silences go if there is no room for them. None if there are still fewer frames than states.
    """
    nodes = np.flatnonzero((network.word != NO_WORD) & (network.variant == 0))
    word, position = network.word[nodes], network.position[nodes]
    # The copies of a word's end phone, one for each neighbour, stand together. Keep the first.
    is_copy = np.zeros(len(nodes), bool)
    is_copy[1:] = (word[1:] == word[:-1]) & (position[1:] == position[:-1]) & (position[1:] != _INSIDE)
    nodes = nodes[~is_copy]

    pause = 0  # the opening silence is always the first node
    if not len(nodes):
        nodes = np.array([pause])
    elif (len(nodes) + 2) * context.states_per_phone <= num_frames:
        nodes = np.concatenate([[pause], nodes, [pause]])
    num_states = len(nodes) * context.states_per_phone
    if num_frames < num_states:
        return None

    left, phone, position, right, word, variant = network._take(nodes)
    left[1:], right[:-1] = phone[:-1], phone[1:]
    left[word == NO_WORD] = right[word == NO_WORD] = left[0] = right[-1] = SILENCE
    durations = np.diff(np.arange(num_states + 1) * num_frames // num_states).astype(np.int32)
    return Alignment(left, phone, position, right, word, variant, durations.reshape(len(nodes), -1), 0.0)


def align(
    network: TranscriptGraph,
    context: PhoneContext,
    scores: Scores,
    self_loop_probabilities: Array,
    beam: float,
    lm_weight: float = 10.0,
) -> Alignment | None:
    """Viterbi beam search. None if no path reaches the end, even at a second try with a far wider beam.

    `beam` and the network's costs are in LM units. Emissions and HMM transitions are divided by `lm_weight`.
    """
    require(beam > 0 and 0 < lm_weight < math.inf, "the beam and the LM weight must be positive")
    require(
        scores.num_states == context.num_states == len(self_loop_probabilities),
        "the scores, the tree and the self-loop probabilities differ in their number of states",
    )
    trellis, width = trellis_of(network, context, self_loop_probabilities, lm_weight), beam * lm_weight
    found = best_slots(trellis, scores, width) or best_slots(trellis, scores, width * _RETRY_WIDENING)
    if found is None:
        return None
    path, frame_log_likelihoods = found
    slots, counts = np.unique(path, return_counts=True)  # slots rise along any path
    left, phone, position, right, word, variant = network._take(
        slots[:: context.states_per_phone] // context.states_per_phone
    )
    durations = counts.astype(np.int32).reshape(-1, context.states_per_phone)
    return Alignment(
        left, phone, position, right, word, variant, durations, float(frame_log_likelihoods.sum())
    )


def trellis_of(
    network: TranscriptGraph, context: PhoneContext, self_loops: Array, lm_weight: float
) -> Trellis:
    states = network.tied_states(context).ravel()
    stay = np.asarray(self_loops, np.float64)[states]
    require(((stay >= 0) & (stay <= 1)).all(), "self-loop probabilities must be between 0 and 1")
    stay = stay.clip(_LEAST_TRANSITION_PROBABILITY, 1 - _LEAST_TRANSITION_PROBABILITY)
    weight = np.float32(lm_weight)
    final_costs = np.full((len(network.phone), context.states_per_phone), np.inf, np.float32)
    final_costs[:, -1] = network.final_costs * weight
    return Trellis(
        context.states_per_phone,
        states,
        -np.log(stay),
        -np.log1p(-stay),
        network.arc_offsets,
        network.arc_targets,
        network.arc_costs * weight,
        network.start_costs * weight,
        final_costs.ravel(),
    )
