import itertools
import math

import numpy as np
import pytest

from recog.acoustic.tree import Tree
from recog.base.errors import SettingsError
from recog.base.phones import SILENCE, SILENCE_NAME, Position
from recog.base.scores import precomputed
from recog.search.aligner import NO_WORD, TranscriptGraph, align, align_equally

PHONES = (SILENCE_NAME, "a", "b", "c")
MONOPHONES = Tree.monophones(PHONES)


class FullContext:
    """Ties nothing but silence, so any slip in a context changes the scores."""

    phones = PHONES

    def __init__(self, states_per_phone):
        self.states_per_phone, self.num_states = states_per_phone, 4**4 * states_per_phone

    def tied_states(self, left, phone, position, right):
        index = np.ravel_multi_index((left, phone, position, right), (4,) * 4) * (np.array(phone) != SILENCE)
        return (index[:, None] * self.states_per_phone + np.arange(self.states_per_phone)).astype(np.int32)


def random_words(rng):
    def variant():
        return tuple(rng.choice(4, rng.integers(1, 4), p=[0.1, 0.3, 0.3, 0.3]).tolist()), rng.uniform(0.1, 1)

    return [[variant() for _ in range(rng.integers(1, 3))] for _ in range(rng.integers(1, 4))]


def readings(words, silence_probability):
    """Every way to say the words, as (cost, rows of left, phone, position, right, word, variant)."""
    pause = (SILENCE, Position.ALONE, NO_WORD, 0)
    for choice in itertools.product(*(range(len(variants)) for variants in words)):
        for pauses in itertools.product((0, 1), repeat=len(words) + 1):
            probability = math.prod(silence_probability if p else 1 - silence_probability for p in pauses)
            spoken = [pause] * pauses[0]
            for word, variant in enumerate(choice):
                phones, weight = words[word][variant]
                spoken += [(p, Position.of(i, len(phones)), word, variant) for i, p in enumerate(phones)]
                spoken += [pause] * pauses[word + 1]
                probability *= weight
            around = [SILENCE, *(row[0] for row in spoken), SILENCE]
            yield (
                -math.log(probability),
                [
                    (around[i] * (word >= 0), phone, position, around[i + 2] * (word >= 0), word, variant)
                    for i, (phone, position, word, variant) in enumerate(spoken)
                ],
            )


def best_through_chain(states, log_likelihoods, self_loops):
    """Plain Viterbi through one left-to-right chain: (log probability, the state of each frame)."""
    best = [(log_likelihoods[0, states[0]], [states[0]])] + [(-math.inf, [])] * (len(states) - 1)
    for frame in log_likelihoods[1:]:
        stay = [
            (score + math.log(self_loops[s]), path) for (score, path), s in zip(best, states, strict=True)
        ]
        move = [
            (score + math.log1p(-self_loops[s]), path) for (score, path), s in zip(best, states, strict=True)
        ]
        into = map(max, stay, [(-math.inf, []), *move])
        best = [(score + frame[s], [*path, s]) for (score, path), s in zip(into, states, strict=True)]
    return best[-1][0] + math.log1p(-self_loops[states[-1]]), best[-1][1]


def rows_of(a):
    return list(
        zip(*(c.tolist() for c in (a.left, a.phone, a.position, a.right, a.word, a.variant)), strict=True)
    )


def paths_of(transcript_graph):
    rows = rows_of(transcript_graph)

    def onward(node, cost, path):
        path = [*path, rows[node]]
        if transcript_graph.final_costs[node] < np.inf:
            yield cost + transcript_graph.final_costs[node], path
        for arc in range(*transcript_graph.arc_offsets[node : node + 2]):
            yield from onward(transcript_graph.arc_targets[arc], cost + transcript_graph.arc_costs[arc], path)

    for node in np.flatnonzero(transcript_graph.start_costs < np.inf):
        yield from onward(node, transcript_graph.start_costs[node], [])


def planted(phones, frames_per_state, margin=20.0):
    states = np.repeat((3 * np.array(phones)[:, None] + np.arange(3)).ravel(), frames_per_state)
    return states, np.where(states[:, None] == np.arange(12), 0, -margin).astype(np.float32)


@pytest.mark.parametrize("seed", range(30))
def test_a_network_holds_every_reading_once(seed):
    words = random_words(np.random.default_rng(seed))
    found, expected = (
        sorted(each, key=lambda p: p[1])
        for each in (paths_of(TranscriptGraph.build(words, 0.3)), readings(words, 0.3))
    )
    assert [rows for _, rows in found] == [rows for _, rows in expected]
    assert [cost for cost, _ in found] == pytest.approx([cost for cost, _ in expected], abs=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_an_open_beam_finds_the_best_of_all_readings(seed):
    rng = np.random.default_rng(seed)
    words, context, lm_weight = random_words(rng), FullContext(1 + seed % 3), 2.5
    log_likelihoods = rng.normal(0, 3, (rng.integers(27, 40), context.num_states)).astype(np.float32)
    self_loops = rng.uniform(0.1, 0.9, context.num_states)
    ranked = []
    for cost, rows in readings(words, 0.3):
        states = context.tied_states(*np.array(rows).T[:4]).ravel()
        score, path = best_through_chain(states, log_likelihoods.astype(float), self_loops)
        ranked.append((score - lm_weight * cost, path, rows))
    _, path, rows = max(ranked)

    found = align(
        TranscriptGraph.build(words, 0.3), context, precomputed(log_likelihoods), self_loops, 1e6, lm_weight
    )
    assert found.states(context).tolist() == path
    assert [row[1] for row in rows_of(found)] == [row[1] for row in rows]
    assert found.log_likelihood == pytest.approx(log_likelihoods[range(len(path)), path].sum(), abs=1e-3)


def test_a_long_recording_aligns_within_a_narrow_beam():
    words = [[((1, 2), 0.5), ((1, 3), 0.5)]] * 2000
    states, log_likelihoods = planted([0, 1, 2, 1, 3] * 1000, 2)
    found = align(
        TranscriptGraph.build(words), MONOPHONES, precomputed(log_likelihoods), np.full(12, 0.5), 10
    )
    assert np.array_equal(found.states(MONOPHONES), states)
    assert found.word[:6].tolist() == [NO_WORD, 0, 0, 1, 1, NO_WORD]
    assert found.variant[:5].tolist() == [0, 0, 0, 1, 1]


def test_the_beam_is_widened_once():
    """The last word was never said, and forcing it in costs 3 frames of 20, or 6 in LM units."""
    transcript_graph, scores = (
        TranscriptGraph.build([[((1,), 1.0)], [((2,), 1.0)]], 0),
        precomputed(planted([1], 5)[1]),
    )
    assert align(transcript_graph, MONOPHONES, scores, np.full(12, 0.5), beam=1.5).phone.tolist() == [1, 2]
    assert align(transcript_graph, MONOPHONES, scores, np.full(12, 0.5), beam=1.0) is None


@pytest.mark.parametrize("num_frames", [0, 1, 5])
def test_too_few_frames_give_none(num_frames):
    transcript_graph, scores = (
        TranscriptGraph.build([[((1, 2), 1.0)]]),
        precomputed(np.zeros((num_frames, 12), np.float32)),
    )
    assert align(transcript_graph, MONOPHONES, scores, np.full(12, 0.5), 100) is None
    assert align_equally(transcript_graph, MONOPHONES, num_frames) is None


def test_scores_that_are_not_numbers_give_none():
    scores = precomputed(np.full((20, 12), np.nan, np.float32))
    assert align(TranscriptGraph.build([[((1,), 1.0)]]), MONOPHONES, scores, np.full(12, 0.5), 10) is None


@pytest.mark.parametrize("silence_probability", [0, 0.5, 1])
def test_an_empty_transcript_is_silence(silence_probability):
    transcript_graph, scores = TranscriptGraph.build([], silence_probability), precomputed(planted([1], 3)[1])
    for found in (
        align(transcript_graph, MONOPHONES, scores, np.zeros(12), 10),
        align_equally(transcript_graph, MONOPHONES, 9),
    ):
        assert (found.phone.tolist(), found.word.tolist(), found.num_frames) == ([SILENCE], [NO_WORD], 9)


@pytest.mark.parametrize("seed", range(20))
def test_equal_alignment_takes_first_variants_between_two_silences(seed):
    words = random_words(np.random.default_rng(seed))
    found = align_equally(TranscriptGraph.build(words), MONOPHONES, 100)
    first_variants = [rows for _, rows in readings([variants[:1] for variants in words], 0.5)]
    assert rows_of(found) == first_variants[2 ** len(words) + 1]  # the pauses 1, 0, ..., 0, 1
    assert found.num_frames == 100
    assert np.ptp(found.durations) <= 1


def test_equal_alignment_drops_the_silences_when_it_must():
    found = align_equally(TranscriptGraph.build([[((1, 1, 1, 1), 1.0)]]), MONOPHONES, 12)
    assert found.states(MONOPHONES).tolist() == [3, 4, 5] * 4


@pytest.mark.parametrize("word", [[], [((), 1.0)], [((1,), -1.0)], [((1,), math.nan)]])
def test_a_word_without_a_pronunciation_is_refused(word):
    with pytest.raises(SettingsError, match="word 2"):
        TranscriptGraph.build([[((1,), 1.0)], word])


def test_parts_that_do_not_match_are_refused():
    transcript_graph, scores = (
        TranscriptGraph.build([[((1,), 1.0)]]),
        precomputed(np.zeros((9, 12), np.float32)),
    )
    with pytest.raises(SettingsError, match="number of states"):
        align(transcript_graph, Tree.monophones(PHONES, 4), scores, np.full(16, 0.5), 10)
    with pytest.raises(SettingsError, match="out of range"):
        align(TranscriptGraph.build([[((4,), 1.0)]]), MONOPHONES, scores, np.full(12, 0.5), 10)
    with pytest.raises(SettingsError, match="self-loop"):
        align(transcript_graph, MONOPHONES, scores, np.full(12, np.nan), 10)
    with pytest.raises(SettingsError, match="states of a phone"):
        align_equally(transcript_graph, MONOPHONES, 9).states(Tree.monophones(PHONES, 2))
