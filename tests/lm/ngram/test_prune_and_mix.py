import math
from collections import Counter

import numpy as np
import pytest

from recog.base.errors import SettingsError
from recog.lm.ngram import NgramModel
from recog.lm.ngram.kneser_ney import estimate
from recog.lm.ngram.mix import best_weight, mix
from recog.lm.ngram.perplexity import perplexity
from recog.lm.ngram.prune import _divergences, _usage, prune
from recog.lm.ngram.tables import normalised, select, unigram_table
from tests.lm.ngram.ngram_reference import assert_normalised, listed, probability, sentences


@pytest.fixture(scope="module")
def model():
    return estimate(sentences(3000), 4)


def test_divergences_equal_relative_entropy_summed_over_all_words():
    full = estimate(sentences(20), 2)
    tables, before = full.tables(), listed(full)
    for row, divergence in enumerate(_divergences(tables[1], tables[0])):
        keep = [np.ones(len(full.words), bool), np.arange(len(tables[1].words)) != row]
        after = listed(NgramModel.from_tables(full.words, normalised(select(tables, keep))))
        ngrams = [(full.words[tables[1].contexts[row]], word) for word in full.words[1:]]
        p, q = (np.array([probability(entries, ngram) for ngram in ngrams]) for entries in (before, after))
        assert divergence == pytest.approx(p @ np.log(p / q), abs=1e-5)


def test_settled_usage_matches_text_drawn_from_the_model(monkeypatch):
    monkeypatch.setattr("recog.lm.ngram.prune._SETTLING_STEPS", 30)
    small = estimate(sentences(30, num_words=4), 3)
    entries, rng = listed(small), np.random.default_rng(0)
    history, hits, cumulative = ("<s>",), Counter(), {}
    for draw in rng.random(100_000):
        if history not in cumulative:
            cumulative[history] = np.cumsum([probability(entries, (*history, word)) for word in small.words])
        ngram = (*history, small.words[cumulative[history].searchsorted(draw)])
        hits[next(ngram[n:] for n in range(3) if ngram[n:] in entries)] += 1
        history = ("<s>",) if ngram[-1] == "</s>" else ngram[-2:]
    expected = [hits[ngram] / 100_000 for ngram in entries]
    np.testing.assert_allclose(np.concatenate(_usage(small.tables()).hits), expected, atol=0.003)


def test_pruning_meets_its_size_and_costs_more_the_further_it_goes(model):
    held_out, perplexities = sentences(1000, seed=1), []
    for size in (1500, 300, 100, len(model.words)):
        pruned = prune(model, max_ngrams=size)
        assert (pruned.num_ngrams, pruned.words) == (size, model.words)
        assert_normalised(pruned)
        perplexities.append(perplexity(pruned, held_out).perplexity)
    assert perplexities == sorted(perplexities)
    assert perplexities[0] < 1.03 * perplexity(model, held_out).perplexity


def test_refitting_turns_the_unigrams_back_into_word_frequencies(model):
    held_out, flat = sentences(1000, seed=1), prune(model, math.inf)
    stripped = NgramModel.from_tables(model.words, [unigram_table(model.unigram_costs)])
    counted = perplexity(estimate(sentences(3000), 1), held_out).perplexity
    assert flat.order == 1
    assert perplexity(flat, held_out).perplexity < 1.02 * counted < perplexity(stripped, held_out).perplexity


def test_thresholds(model):
    assert prune(model, 0) is model
    assert model.num_ngrams > prune(model, 1e-5).num_ngrams > prune(model, 1e-3).num_ngrams
    assert prune(model, 1e-5, max_ngrams=200).num_ngrams == 200
    for arguments in ({}, {"threshold": math.nan}, {"max_ngrams": 5}):
        with pytest.raises(SettingsError):
            prune(model, **arguments)


@pytest.mark.parametrize("weight", [0, 0.3, 1])
@pytest.mark.parametrize("orders", [(3, 2), (1, 3)])
def test_a_mixture_is_the_weighted_sum_over_both_vocabularies(weight, orders):
    first = estimate([*sentences(60), ["only", "first"]], orders[0])
    second = estimate([*sentences(60, 1, 20), ["w1", "second"]], orders[1])
    mixed, one, other = mix(first, second, weight), listed(first), listed(second)
    assert_normalised(mixed)
    assert listed(mixed).keys() == one.keys() | other.keys()
    for ngram, (found, _) in listed(mixed).items():
        expected = weight * probability(one, ngram) + (1 - weight) * probability(other, ngram)
        assert found == pytest.approx(expected, rel=1e-5)


def test_mixed_words_match_across_case():
    cased = NgramModel.from_tables(
        ["<s>", "</s>", "us", "US"], [unigram_table(-np.log([1e-99, 0.5, 0.4, 0.1]))]
    )
    mixed = mix(NgramModel.uniform(["US"]), cased)
    assert dict(zip(mixed.words, np.exp(-mixed.unigram_costs), strict=True)) == pytest.approx(
        {"<s>": 0, "</s>": 0.5, "US": 0.3, "us": 0.2}
    )
    assert mix(NgramModel.uniform(["GO"]), NgramModel.uniform(["go"])).words == ("<s>", "</s>", "GO")


def test_the_best_weight_is_each_models_share_of_the_text():
    first, second = NgramModel.uniform(["a"]), NgramModel.uniform(["b"])
    assert best_weight(first, second, [["a", "a", "b", "a", "neither"]]) == pytest.approx(0.75, abs=1e-3)
