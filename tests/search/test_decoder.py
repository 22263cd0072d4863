import dataclasses
import math

import numpy as np
import pytest

from recog.base.errors import ModelError, SettingsError
from recog.base.scores import precomputed
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.search import decoder as decoder_module
from recog.search.decoder import Decoder, SearchSettings
from recog.search.graph import COST_STEP, END, JUNCTION, Graph, GraphSettings, first_word_label
from recog.search.graph.acceptor import WordAcceptor
from recog.search.graph.compile import compile_graph
from tests.search.toy_search import OPEN, Toy, decoded, same_lattices, word_loop

pynini = pytest.importorskip("pynini")

NARROW = SearchSettings(beam=9.0, max_active=60, lm_weight=4.0, lattice_beam=4.0)


@pytest.mark.parametrize("seed", range(9))
def test_the_open_beam_gives_the_words_times_and_cost_of_a_plain_search(seed):
    toy, silence_probability = Toy.random(seed, 12 + 4 * (seed % 3)), (0.3, 0.7, 0.0)[seed // 3]
    cost, words = toy.best_path(OPEN, silence_probability)
    found = decoded(toy, graph=compile_graph(*toy[:3], GraphSettings(silence_probability))).best_path()
    assert found.reached_final
    assert found.cost == pytest.approx(cost, abs=0.05)  # The graph's costs are rounded.
    assert tuple(word[:3] for word in found.words) == words


def random_graph(rng, num_nodes=40, num_states=7, num_words=5):
    """Any wiring that the format allows, with negative costs and long runs of nodes that take no time."""
    silent = rng.choice([JUNCTION, *(first_word_label(1) - np.arange(num_words))], num_nodes)
    labels = np.where(rng.random(num_nodes) < 0.5, rng.integers(num_states, size=num_nodes), silent)
    labels[0], labels[-1] = JUNCTION, END
    sources = np.repeat(np.arange(num_nodes - 1), 4)
    targets = rng.integers(num_nodes, size=len(sources))
    targets[::4] = np.arange(1, num_nodes)
    costs = np.sort(rng.integers(-100, 400, (num_nodes - 1, 4))).ravel()
    kept = (targets > sources) | (labels[sources] >= 0) | (labels[targets] >= 0)
    return Graph(
        tuple(map(str, range(num_words))),
        num_states,
        1,
        GraphSettings(),
        labels.astype(np.int32),
        np.searchsorted(sources[kept], np.arange(num_nodes + 1)).astype(np.uint32),
        (targets - sources)[kept].astype(np.int32),
        costs[kept].astype(np.int16),
        np.arange(num_words, dtype=np.int32),
        np.zeros(num_words, np.float32),
        np.zeros(num_words, np.int32),
    )


def shortest_path(graph, stay, log_likelihoods, settings):
    hmm, frames = pynini.Fst(), pynini.Fst()
    hmm.add_states(graph.num_nodes)
    hmm.set_start(0).set_final(graph.num_nodes - 1)
    for node, label in enumerate(graph.node_labels.tolist()):
        leave = 0.0
        if label >= 0:
            leave = -math.log(1 - stay[label]) / settings.lm_weight
            hmm.add_arc(node, pynini.Arc(label + 1, 0, -math.log(stay[label]) / settings.lm_weight, node))
        for arc in range(*graph.arc_offsets[node : node + 2]):
            target = node + int(graph.arc_steps[arc])
            entered = int(graph.node_labels[target])
            word = max(first_word_label(1) - entered + 1, 0)
            cost = leave + graph.arc_costs[arc] * COST_STEP + bool(word) * settings.word_penalty
            hmm.add_arc(node, pynini.Arc(max(entered + 1, 0), word, cost, target))
    frames.add_states(len(log_likelihoods) + 1)
    frames.set_start(0).set_final(len(log_likelihoods))
    for (frame, state), value in np.ndenumerate(log_likelihoods):
        frames.add_arc(frame, pynini.Arc(state + 1, state + 1, -float(value) / settings.lm_weight, frame + 1))
    path = pynini.shortestpath(pynini.compose(frames, hmm)).paths()
    return float(path.weight()), " ".join(str(label - 1) for label in path.olabels() if label)


@pytest.mark.parametrize("seed", range(20))
def test_the_open_beam_gives_pyninis_shortest_path_on_a_random_graph(seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng)
    stay, scores = rng.uniform(0.1, 0.9, 7), rng.normal(0, 8, (35, 7)).astype(np.float32)
    decoder = Decoder(graph, stay, OPEN)
    decoder.advance(precomputed(scores))
    cost, text = shortest_path(graph, stay, scores, OPEN)
    assert decoder.best_path().cost == pytest.approx(cost, abs=1e-3)
    assert decoder.best_path().text == text


def test_nodes_without_arcs_neither_lead_anywhere_nor_hide_the_end():
    """After state 0 come a dead junction and a dead state, which are cheaper than the word and the end."""
    labels = np.array([JUNCTION, 0, JUNCTION, 1, first_word_label(1), END], np.int32)
    offsets, steps = np.array([0, 1, 4, 4, 4, 5, 5], np.uint32), np.array([1, 1, 2, 3, 1], np.int32)
    costs = np.array([0, 0, 0, 2 / COST_STEP, 0], np.int16)
    by_word = np.zeros(1, np.int32), np.zeros(1, np.float32), np.zeros(1, np.int32)
    graph = Graph(("word",), 2, 1, GraphSettings(), labels, offsets, steps, costs, *by_word)
    decoder = Decoder(graph, np.full(2, 0.5), OPEN)
    decoder.advance(precomputed(np.tile(np.float32([0, 8]), (5, 1))))
    path = decoder.best_path()
    assert (path.text, path.reached_final, decoder.best_state) == ("word", True, 1)
    assert path.cost == pytest.approx(5 * math.log(2) / OPEN.lm_weight + 2 + OPEN.word_penalty, abs=1e-4)


@pytest.fixture(scope="module")
def toy():
    return Toy.random(4, 300)


@pytest.fixture(scope="module")
def graph(toy):
    return compile_graph(*toy[:3])


@pytest.mark.parametrize(("chunk_frames", "look_ahead"), [(1, 0), (7, 0), (33, 0), (16, 4), (48, 4)])
def test_chunks_questions_and_earlier_utterances_change_nothing(toy, graph, chunk_frames, look_ahead):
    settings = dataclasses.replace(NARROW, look_ahead=look_ahead)
    whole, decoder = decoded(toy, settings, graph), Decoder(graph, toy.stay, settings)
    decoder.advance(precomputed(toy.log_likelihoods[:-10:-1]))
    decoder.reset()
    for start in range(0, 300, chunk_frames):
        decoder.advance(precomputed(toy.log_likelihoods[start : start + chunk_frames]))
        decoder.best_path(final=start % 2 == 0)
    assert decoder.best_path() == decoder.best_path() == whole.best_path()
    assert same_lattices(decoder.lattice(), whole.lattice())


@pytest.mark.parametrize("settings", [OPEN, NARROW, dataclasses.replace(NARROW, lattice_beam=0.0)])
def test_buffers_that_fill_change_nothing(toy, graph, settings, monkeypatch):
    roomy = decoded(toy, settings, graph)
    monkeypatch.setattr(decoder_module, "_FIRST_TOKENS", 2)
    monkeypatch.setattr(decoder_module, "_FIRST_RECORDS", 2)
    cramped = decoded(toy, settings, graph)
    assert cramped.best_path() == roomy.best_path()
    assert same_lattices(cramped.lattice(), roomy.lattice())


def test_a_long_utterance_keeps_its_precision_in_little_memory(toy, graph):
    settings = dataclasses.replace(OPEN, lattice_beam=0.0)
    long = toy._replace(log_likelihoods=np.tile(np.round(toy.log_likelihoods), (100, 1)))
    decoder = decoded(long, settings, graph)
    lower = decoded(long._replace(log_likelihoods=long.log_likelihoods - 100), settings, graph).best_path()
    assert lower.cost - decoder.best_path().cost == pytest.approx(30_000 * 100 / 4, abs=0.05)
    assert len(lower.words) > 1000 and lower.words[-1].end_frame > 29_900
    assert len(decoder._buffers.records) == decoder_module._FIRST_RECORDS


@pytest.mark.parametrize("limit", [{"beam": 6.0}, {"max_active": 30}])
def test_pruning_saves_work_and_never_finds_a_better_path(toy, graph, limit):
    full, pruned = decoded(toy, OPEN, graph), decoded(toy, dataclasses.replace(OPEN, **limit), graph)
    assert pruned.tokens_seen < full.tokens_seen / 4
    assert pruned.states_scored < full.states_scored <= 19 * graph.num_states
    assert 0 <= pruned.best_path(False).cost - full.best_path(False).cost < 100


def test_looking_ahead_saves_work_where_scores_change_slowly(toy, graph):
    slow = toy._replace(log_likelihoods=np.repeat(toy.log_likelihoods[:50], 6, axis=0))
    wide = dataclasses.replace(NARROW, beam=20.0, max_active=10**6)
    ahead, blind = (decoded(slow, dataclasses.replace(wide, look_ahead=frames), graph) for frames in (4, 0))
    assert ahead.tokens_seen < 0.9 * blind.tokens_seen
    assert ahead.best_path().cost == pytest.approx(blind.best_path().cost, abs=2)


def test_looking_ahead_keeps_the_best_path_when_sounds_change_abruptly(toy):
    lexicon = Lexicon({"ab": [Pronunciation(("a", "b"))], "cd": [Pronunciation(("c", "d"))]})
    states = np.repeat([*toy.states(0, (1, 2), 3), *toy.states(2, (3, 4), 0)], 3)
    scores = np.where(states[:, None] == np.arange(toy.context.num_states), 0, -200).astype(np.float32)
    scores[np.arange(len(states) - 3), states[3:]] = -20  # Each state fits tolerably just before its turn.
    sharp = Toy(word_loop(("ab", "cd")), lexicon, toy.context, toy.stay, scores)
    assert (
        decoded(sharp, NARROW).best_path()
        == decoded(sharp, dataclasses.replace(NARROW, beam=1e6)).best_path()
    )


def test_without_a_complete_path_the_best_partial_one_is_marked(toy):
    steps = np.arange(30)
    final_costs = np.append(np.full(30, np.inf), 0)
    sentence = WordAcceptor(["five"], 0, steps, steps + 1, steps * 0, steps * 0.0, final_costs)
    short = toy._replace(acceptor=sentence, log_likelihoods=toy.log_likelihoods[:40])
    decoder = decoded(short)
    path, lattice = decoder.best_path(), decoder.lattice()
    assert path == decoder.best_path(final=False)
    assert path.words and not path.reached_final and math.isfinite(path.cost)
    assert lattice.num_arcs and not lattice.reached_final and np.isfinite(lattice.final_costs[-1])


def test_the_best_state_is_the_one_that_the_last_frames_favour(toy, graph):
    silence = toy.states(0, (0,), 0)[0]
    scores = toy.log_likelihoods[:60].copy()
    scores[40:, silence] += 100
    assert Decoder(graph, toy.stay).best_state == -1
    assert decoded(toy._replace(log_likelihoods=scores), OPEN, graph).best_state == silence


def test_no_frames_give_no_words(toy, graph):
    decoder = decoded(toy._replace(log_likelihoods=toy.log_likelihoods[:0]), OPEN, graph)
    assert decoder.best_path().words == decoder.best_path(final=False).words == ()
    assert decoder.lattice().num_arcs == 0


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_the_search_outlives_a_frame_of_nonsense(toy, graph, value):
    scores = toy.log_likelihoods.copy()
    scores[100] = value
    path = decoded(toy._replace(log_likelihoods=scores), NARROW, graph).best_path()
    assert math.isfinite(path.cost) and path.words[-1].start_frame > 250


def test_parts_that_do_not_fit_are_refused(toy, graph):
    with pytest.raises(ModelError, match="tied states"):
        Decoder(graph, toy.stay[1:])
    with pytest.raises(ModelError, match="tied states"):
        Decoder(graph, toy.stay).advance(precomputed(toy.log_likelihoods[:, 1:]))
    with pytest.raises(SettingsError, match="probabilities"):
        Decoder(graph, toy.stay * np.nan)


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(SearchSettings)])
@pytest.mark.parametrize("value", [-5000, math.nan])
def test_settings_out_of_range_are_refused_by_name(name, value):
    with pytest.raises(SettingsError, match=name):
        SearchSettings(**{name: value})
