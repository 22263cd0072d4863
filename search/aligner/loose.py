"""Alignment to a text that may be wrong: the path can leave it after any word, and rejoin it at any word.

In between, the path waits in a filler. That explains every sound fairly well, and so does better than the
wrong words and worse than the right ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recog.base.phones import SILENCE, PhoneContext, Position
from recog.base.scores import Scores
from recog.base.types import Array
from recog.search.aligner.aligner import NO_WORD, TranscriptGraph, trellis_of
from recog.search.aligner.background import some_scores
from recog.search.aligner.trellis import Trellis, best_slots

FILLER = -2

# Costs are in LM units. Leaving and rejoining cost less where a sentence ends.
_LEAVING_COST, _JOINING_COST, _MID_SENTENCE_COST = 8.0, 4.0, 3.0
# Of two passages that read alike, the path takes the nearer.
_COST_PER_WORD_AWAY = 0.002
_STATES_SAMPLED = 200


class Path(NamedTuple):
    """Phones, pauses and spells in the filler, which together fill the frames."""

    words: Array  # an index into the text, NO_WORD for a pause, or FILLER
    phones: Array
    ends_word: Array  # false for a phone that the last frame cut short
    edges: Array  # the frame at which each begins, and then the number of frames


class Filler(NamedTuple):
    log_likelihoods: Array  # [frame]
    is_sound: Array  # [frame]: whether it is more like speech than like silence

    @classmethod
    def of(cls, scores: Scores, context: PhoneContext, rank: float = 0.985) -> "Filler":
        """It scores as the state that beats this share of all. Unlike a margin, a rank needs no scale."""
        silence = np.array([SILENCE])
        quiet = context.tied_states(silence, silence, np.array([Position.ALONE]), silence).ravel()
        sample = np.unique(np.linspace(0, scores.num_states - 1, _STATES_SAMPLED).astype(np.int32))
        of_quiet, of_sample = some_scores(scores, quiet), some_scores(scores, sample)
        place = int(rank * (len(sample) - 1))
        as_silence, as_speech = of_quiet.max(axis=1), np.partition(of_sample, place, axis=1)[:, place]
        return cls(np.maximum(as_silence, as_speech), as_speech > as_silence)


def align_loosely(
    transcript_graph: TranscriptGraph,
    is_break: Sequence[bool],
    expected: int | None,
    context: PhoneContext,
    self_loop_probabilities: Array,
    scores: Scores,
    filler: Filler,
    beam: float = 24.0,
    lm_weight: float = 10.0,
) -> Path:
    """The best path, which starts at no cost with the word that is `expected`, if any is.

    `is_break` says whether a sentence ends at each gap: before each word, and after the last.
    """
    strict = trellis_of(transcript_graph, context, self_loop_probabilities, lm_weight)
    trellis = _with_filler(
        strict, transcript_graph, np.array(is_break), expected, scores.num_states, lm_weight
    )
    found = best_slots(trellis, scores, beam * lm_weight, filler.log_likelihoods)
    slots = np.zeros(0, np.int32) if found is None else found[0]
    nodes, states = np.divmod(slots, context.states_per_phone)
    edges = np.append(np.flatnonzero(np.diff(nodes, prepend=-1)), len(nodes))
    nodes, is_whole = nodes[edges[:-1]], states[edges[1:] - 1] == context.states_per_phone - 1
    is_last = np.isin(transcript_graph.position, (Position.LAST, Position.ALONE)) & (
        transcript_graph.word != NO_WORD
    )
    words, phones = np.append(transcript_graph.word, FILLER), np.append(transcript_graph.phone, SILENCE)
    return Path(words[nodes], phones[nodes], np.append(is_last, False)[nodes] & is_whole, edges)


def _with_filler(
    strict: Trellis,
    transcript_graph: TranscriptGraph,
    is_break: Array,
    expected: int | None,
    state: int,
    lm_weight: float,
) -> Trellis:
    """Add a last node, in the tied state `state`. It stands in every gap between words at once."""
    filler, per_node = len(transcript_graph.word), strict.states_per_phone
    is_pause = transcript_graph.word == NO_WORD
    pauses, gaps = np.flatnonzero(is_pause), np.cumsum(is_pause) - 1  # a node's gap is the last one up to it
    sources, targets = (
        np.repeat(np.arange(filler), np.diff(transcript_graph.arc_offsets)),
        transcript_graph.arc_targets,
    )
    into_pause, out_of_pause = is_pause[targets], is_pause[sources]
    exits, entries = np.append(sources[into_pause], pauses), targets[out_of_pause]
    exit_gaps, entry_gaps = np.append(gaps[targets[into_pause]], gaps[pauses]), gaps[entries]

    gap_costs = _MID_SENTENCE_COST * ~is_break
    exit_costs = lm_weight * (_LEAVING_COST + gap_costs[exit_gaps])
    away = _COST_PER_WORD_AWAY * np.abs(entry_gaps - (expected or 0))
    entry_costs = lm_weight * (_JOINING_COST + math.log(len(pauses)) + gap_costs[entry_gaps] + away)
    entry_costs += strict.arc_costs[out_of_pause]

    start_costs = np.full(filler + 1, np.inf, np.float32)
    start_costs[filler] = lm_weight * _LEAVING_COST
    if expected is not None:
        start_costs[pauses[expected]] = start_costs[entries[entry_gaps == expected]] = 0
    # To stop short of the text's end is to leave it, which the filler has already paid for.
    final_costs = np.minimum(strict.final_costs, lm_weight * _LEAVING_COST)

    sources = np.concatenate([sources, exits, np.full(len(entries), filler)])
    order = np.argsort(sources, kind="stable")
    free = np.zeros(per_node, np.float32)
    return Trellis(
        per_node,
        np.append(strict.states, np.full(per_node, state, np.int32)),
        np.append(strict.stay_costs, free),
        np.append(strict.leave_costs, free),
        np.searchsorted(sources[order], np.arange(filler + 2)).astype(np.int32),
        np.concatenate([targets, np.full(len(exits), filler), entries])[order].astype(np.int32),
        np.concatenate([strict.arc_costs, exit_costs, entry_costs])[order].astype(np.float32),
        start_costs,
        np.append(final_costs, free),
    )
