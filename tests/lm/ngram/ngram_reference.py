"""Text to learn from, and slow, plain answers to compare n-gram models with."""

import itertools
from collections import Counter, defaultdict

import numpy as np

from recog.lm.ngram.tables import spell_out


def sentences(count, seed=0, num_words=40):
    """From a fixed, skewed second-order Markov source."""
    source = np.random.default_rng(num_words)
    skew = np.arange(1, num_words + 1) ** -1.5
    odds = skew * source.gamma(0.5, size=(num_words, num_words)) * source.gamma(1, size=(num_words,) * 3)
    cumulative = odds.cumsum(-1) / odds.sum(-1, keepdims=True)
    rng, result = np.random.default_rng(seed), []
    for length in rng.integers(1, 12, count):
        ids = [0, 0]
        for draw in rng.random(length):
            ids.append(np.searchsorted(cumulative[ids[-2], ids[-1]], draw))
        result.append([f"w{index}" for index in ids[2:]])
    return result


def listed(model):
    """Each n-gram's probability and back-off weight."""
    tables = model.tables()
    return {
        tuple(model.words[index] for index in ngram): (np.exp(-cost), np.exp(-backoff_cost))
        for table, ngrams in zip(tables, spell_out(tables), strict=True)
        for ngram, cost, backoff_cost in zip(ngrams.tolist(), table.costs, table.backoff_costs, strict=True)
    }


def probability(entries, ngram):
    if ngram in entries:
        return entries[ngram][0]
    return entries.get(ngram[:-1], (0, 1))[1] * probability(entries, ngram[1:]) if ngram else 0


def assert_normalised(model):
    """Write out every state's whole distribution from the automaton alone."""
    automaton = model.automaton
    distributions = np.zeros((len(automaton.backoff_states), len(model.words)))
    for state, (first, end) in enumerate(itertools.pairwise(automaton.arc_offsets)):
        if state:
            weight = np.exp(-automaton.backoff_costs[state])
            distributions[state] = weight * distributions[automaton.backoff_states[state]]
        distributions[state, automaton.arc_words[first:end]] = np.exp(-automaton.arc_costs[first:end])
    np.testing.assert_allclose(distributions.sum(axis=1), 1, atol=1e-4)


def kneser_ney(text, order, num_words):
    """The function P(last word | the others), straight from the definition."""
    seen = Counter(
        padded[start : start + n]
        for padded in (("<s>", *sentence, "</s>") for sentence in text)
        for n in range(1, order + 1)
        for start in range(len(padded) - n + 1)
    )
    del seen["<s>",]
    preceders = Counter(ngram[1:] for ngram in seen)
    followers, tallies = defaultdict(dict), Counter()
    for ngram, times in seen.items():
        count = times if len(ngram) == order or ngram[0] == "<s>" else preceders[ngram]
        followers[ngram[:-1]][ngram[-1]] = count
        tallies[len(ngram), count] += 1

    def discount(length, count):
        n1, n2, n3, n4 = (tallies[length, k] for k in (1, 2, 3, 4))
        discounts = [0]
        if n1 and n2 and n3 and n4:
            y = n1 / (n1 + 2 * n2)
            discounts = [1 - 2 * y * n2 / n1, 2 - 3 * y * n3 / n2, 3 - 4 * y * n4 / n3]
        return [0, *(discounts if min(discounts) > 0 else [0.5, 1, 1.5])][min(count, 3)]

    def smoothed(ngram):
        if not ngram:
            return 1 / num_words
        counts, lower = followers[ngram[:-1]], smoothed(ngram[1:])
        if not counts:
            return lower
        own, freed = counts.get(ngram[-1], 0), sum(discount(len(ngram), c) for c in counts.values())
        return (own - discount(len(ngram), own) + freed * lower) / sum(counts.values())

    return smoothed
