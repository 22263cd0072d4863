"""The lattice type, and the algorithms on it, against enumeration of every path."""

import dataclasses
import math

import numpy as np
import pytest

from recog.base.errors import InputError, SettingsError
from recog.search.hypothesis import Hypothesis
from recog.search.lattice import NO_WORD, Lattice
from recog.search.lattice.mbr import minimum_risk_path
from recog.search.lattice.nbest import n_best
from recog.search.lattice.oracle import oracle_errors
from recog.search.lattice.paths import NO_PATH, best_path, prune
from recog.search.lattice.posteriors import confident_path, path_posteriors
from tests.search.lattice.lattices import (
    SEEDS,
    WEIGHTS,
    WORDS,
    all_paths,
    edit_distance,
    lattice_of,
    probabilities,
    random_lattice,
    spans_of,
    words_of,
)

DECODERS = best_path, confident_path, minimum_risk_path


def test_build_sorts_nodes_and_arcs():
    ends = [np.inf, 0, np.inf]
    lattice = Lattice.build(WORDS, [0, 9, 4], [2, 0], [1, 2], [1, 0], [8, 16], [0, 0], ends)
    assert best_path(lattice, 8, 0) == ((("a", 0, 4, 1), ("b", 4, 9, 1)), 3, True)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("arc_targets", 0),
        ("arc_targets", 99),
        ("arc_sources", 0),
        ("arc_words", len(WORDS)),
        ("arc_words", -2),
        ("node_frames", 0),
        ("acoustic_costs", np.nan),
        ("final_costs", -np.inf),
        ("lm_costs", None),
    ],
)
def test_a_malformed_lattice_never_reaches_a_kernel(field, value):
    lattice = random_lattice(0)
    damaged = np.append(getattr(lattice, field)[:-1], [] if value is None else value)
    with pytest.raises(InputError, match="malformed"):
        dataclasses.replace(lattice, **{field: damaged})


@pytest.mark.parametrize(
    "call",
    [
        lambda lattice: best_path(lattice, 0, 0),
        lambda lattice: best_path(lattice, 1, math.nan),
        lambda lattice: prune(lattice, 1, 0, -1),
        lambda lattice: confident_path(lattice, 1, 0, scale=0),
        lambda lattice: n_best(lattice, 0, 1, 0),
    ],
)
def test_settings_out_of_range_are_refused(call):
    with pytest.raises(SettingsError):
        call(random_lattice(0))


def test_a_lattice_of_no_frames_has_the_empty_sentence():
    lattice, nothing = Lattice.empty(WORDS), Hypothesis((), 0.0, True)
    assert [decode(lattice, *WEIGHTS) for decode in DECODERS] == [nothing] * 3
    assert n_best(lattice, 5, *WEIGHTS) == [nothing]
    assert oracle_errors(lattice, ["a", "b"]) == 2


def test_a_lattice_with_no_path_says_so():
    lattice = dataclasses.replace(random_lattice(0), final_costs=np.full(9, np.inf))
    assert [decode(lattice, *WEIGHTS) for decode in DECODERS] == [NO_PATH] * 3
    assert n_best(lattice, 5, *WEIGHTS) == []
    assert oracle_errors(lattice, ["a", "b"]) == 2
    assert prune(lattice, *WEIGHTS, math.inf).num_arcs == 0


def test_partial_paths_stay_marked():
    lattice = prune(random_lattice(0, reached_final=False), *WEIGHTS, 5)
    assert not any(decode(lattice, *WEIGHTS).reached_final for decode in DECODERS)


@pytest.mark.parametrize("seed", SEEDS)
def test_best_path(seed):
    lattice = random_lattice(seed)
    found, best = best_path(lattice, *WEIGHTS), all_paths(lattice)[0]
    assert (found.cost, words_of(found), spans_of(found)) == (
        pytest.approx(best.cost),
        best.words,
        best.spans,
    )


@pytest.mark.parametrize("beam", [0, 1.5, math.inf])
def test_pruning_keeps_just_the_arcs_within_the_beam(beam):
    for lattice in map(random_lattice, SEEDS):
        paths, pruned = all_paths(lattice), prune(lattice, *WEIGHTS, beam)
        within = [path for path in paths if path.cost <= paths[0].cost + beam]
        arcs = sorted({arc for path in within for arc in path.arcs})
        assert pruned.acoustic_costs.tolist() == lattice.acoustic_costs[arcs].tolist()
        assert [path[:3] for path in all_paths(pruned)[: len(within)]] == [path[:3] for path in within]


@pytest.mark.parametrize("scale", [0.5, 1.0])
def test_posteriors(scale):
    for lattice in map(random_lattice, SEEDS):
        paths, arcs, ends = all_paths(lattice), np.zeros(lattice.num_arcs), np.zeros(lattice.num_nodes)
        for path, probability in zip(paths, probabilities(paths, scale), strict=True):
            arcs[list(path.arcs)] += probability
            ends[path.end] += probability
        found = path_posteriors(lattice, *WEIGHTS, scale)
        assert found.arcs == pytest.approx(arcs) and found.ends == pytest.approx(ends)


@pytest.mark.parametrize("seed", SEEDS)
def test_confidence_is_the_posterior_of_the_word_at_its_best_frame(seed):
    lattice = random_lattice(seed)
    paths = all_paths(lattice)
    by_frame = {word: np.zeros(lattice.num_frames) for word in WORDS}
    for path, probability in zip(paths, probabilities(paths), strict=True):
        for word, (start, end) in zip(path.words, path.spans, strict=True):
            by_frame[word][start:end] += probability
    found = confident_path(lattice, *WEIGHTS)
    assert words_of(found) == paths[0].words
    for word, start, end, confidence in found.words:
        assert 0 < confidence <= 1
        assert start == end or confidence == pytest.approx(by_frame[word][start:end].max())


@pytest.mark.parametrize("count", [1, 7, 10_000])
def test_n_best(count):
    for lattice in map(random_lattice, SEEDS):
        best_by_words = {}
        for path in all_paths(lattice):
            best_by_words.setdefault(path.words, path)
        expected, found = list(best_by_words.values())[:count], n_best(lattice, count, *WEIGHTS)
        assert [(words_of(one), spans_of(one)) for one in found] == [path[1:3] for path in expected]
        assert [one.cost for one in found] == pytest.approx([path.cost for path in expected])


def test_n_best_is_quick_when_every_sentence_ties():
    sources, zeros = np.arange(200) // 2, np.zeros(200)
    ends = [np.inf] * 100 + [0]
    lattice = Lattice.build(WORDS, range(101), sources, sources + 1, [0, 1] * 100, zeros, zeros, ends)
    assert len({one.text for one in n_best(lattice, 20, *WEIGHTS)}) == 20


@pytest.mark.parametrize("seed", SEEDS)
def test_oracle_errors(seed):
    lattice = random_lattice(seed)
    reference = np.random.default_rng(seed).choice([*WORDS, "unheard"], seed % 9).tolist()
    expected = min(edit_distance(path.words, reference) for path in all_paths(lattice))
    assert oracle_errors(lattice, [word.upper() for word in reference]) == expected


@pytest.mark.parametrize(
    ("sentences", "text", "confidences"),
    [
        ({"a b c": 0.4, "a d x": 0.3, "a d y": 0.3}, "a d c", [1, 0.6, 0.4]),
        ({"a b c": 0.4, "a c": 0.35, "x c": 0.25}, "a c", [0.75, 1]),
        ({"a c": 0.4, "a b c": 0.35, "x b c": 0.25}, "a b c", [0.75, 0.6, 1]),
        ({"": 0.4, "a": 0.35, "a a": 0.25}, "a", [0.6]),
        ({"": 0.7, "a": 0.3}, "", []),
    ],
)
def test_consensus_outvotes_the_best_path(sentences, text, confidences):
    found = minimum_risk_path(lattice_of(sentences), 1, 0)
    assert found.text == text
    assert [timed.confidence for timed in found.words] == pytest.approx(confidences)


def test_consensus_times_are_posterior_means():
    arcs = [0, 0, 1, 2], [1, 2, 3, 3], [0, 0, NO_WORD, NO_WORD], np.zeros(4), -np.log([0.75, 0.25, 1, 1])
    lattice = Lattice.build(WORDS, [0, 10, 30, 40], *arcs, [np.inf] * 3 + [0])
    assert spans_of(minimum_risk_path(lattice, 1, 0)) == ((0, 15),)


def test_sharp_posteriors_make_consensus_the_best_path():
    for lattice in map(random_lattice, SEEDS):
        found, best = minimum_risk_path(lattice, *WEIGHTS, scale=1e4), best_path(lattice, *WEIGHTS)
        assert found.text == best.text
        assert any(start == end for start, end in spans_of(best)) or spans_of(found) == spans_of(best)


def test_consensus_closes_most_of_the_gap_to_the_least_expected_errors():
    totals = np.zeros(3)
    for seed in SEEDS:
        lattice = random_lattice(seed, num_arcs=17)
        paths, found = all_paths(lattice), minimum_risk_path(lattice, *WEIGHTS)
        sentences = [words_of(found), *(path.words for path in paths)]
        risks = [[edit_distance(one, path.words) for path in paths] for one in sentences] @ probabilities(
            paths
        )
        totals += risks[0], risks[1], risks.min()
        edges = [0, *(frame for span in spans_of(found) for frame in span), lattice.num_frames]
        assert edges == sorted(edges) and all(start < end for start, end in spans_of(found))
    consensus, likeliest, least = totals
    assert consensus - least < (likeliest - least) / 3
