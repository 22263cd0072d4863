"""Two models interpolated into one."""

from collections.abc import Sequence

import numpy as np

from recog.base.progress import task
from recog.base.settings import require
from recog.base.text import fold
from recog.base.types import Array
from recog.lm.ngram.automaton import stream_costs
from recog.lm.ngram.ngram import NgramModel
from recog.lm.ngram.tables import NEVER_COST, Table, backed_off_costs, normalised, spell_out, tabulate
from recog.lm.ngram.tokens import Layout, Texts, read_tokens


def mix(first: NgramModel, second: NgramModel, weight: float = 0.5) -> NgramModel:
    """A model in which each n-gram of either has `weight` P_first + (1 - `weight`) P_second.

    It has the words of both, spelt as in `first` where they match. A model gives nothing to a word that
    it lacks. Back-off weights are worked out anew, so unlisted n-grams are only close to that sum.
    """
    require(0 <= weight <= 1, "the weight must be from 0 to 1")
    words, new_ids = _joint_vocabulary(first, second, weight)
    with task("Mixing", 3) as done:
        sources = [first.tables(), second.tables()]
        tables, places = tabulate(len(words), _joint_ngrams(sources, new_ids))
        done(1)
        mixed = [np.zeros(len(table.words)) for table in tables]
        for source, share in zip(sources, (weight, 1 - weight), strict=True):
            _fill(tables, source, places)
            for total, table in zip(mixed, tables, strict=True):
                total += share * np.exp(-table.costs)
            for level, table in enumerate(source):
                places[level] = places[level][len(table.words) :]
            done(1)
    for total, table in zip(mixed, tables, strict=True):
        table.costs[:] = 0 - np.log(total.clip(np.exp(-NEVER_COST), 1))
    return NgramModel.from_tables(words, normalised(tables))


def _joint_vocabulary(first: NgramModel, second: NgramModel, weight: float) -> tuple[list[str], list[Array]]:
    """The words of both, likeliest first after <s> and </s>, and each model's ids among them."""
    ids = first.word_ids(second.words)
    # Where the second model has both "US" and "us", only the better match can share an id.
    matches = np.flatnonzero(ids >= 0)
    is_exact = np.array([first.words[ids[index]] == second.words[index] for index in matches])
    matches = matches[np.argsort(~is_exact, kind="stable")]
    is_new = np.ones(len(ids), bool)
    is_new[matches[np.unique(ids[matches], return_index=True)[1]]] = False
    words = [*first.words, *(second.words[index] for index in np.flatnonzero(is_new))]
    ids[is_new] = np.arange(len(first.words), len(words))

    probabilities = np.zeros(len(words))
    probabilities[: len(first.words)] = weight * np.exp(-first.unigram_costs)
    probabilities[ids] += (1 - weight) * np.exp(-second.unigram_costs)
    probabilities[:2] = np.inf
    ranking = np.argsort(-probabilities, kind="stable")
    ranks = np.argsort(ranking).astype(np.int32)
    return [words[index] for index in ranking], [ranks[: len(first.words)], ranks[ids]]


def _joint_ngrams(sources: Sequence[Sequence[Table]], new_ids: Sequence[Array]) -> list[Array]:
    by_order: list[list[Array]] = [[] for _ in range(max(map(len, sources)))]
    for source, ids in zip(sources, new_ids, strict=True):
        for level, ngrams in enumerate(spell_out(source)):
            by_order[level].append(ids[ngrams])
    return [np.concatenate(parts) for parts in by_order]


def _fill(tables: Sequence[Table], source: Sequence[Table], places: Sequence[Array]) -> None:
    """Give every row its cost under `source`, whose own rows are at the first of `places`."""
    for level, table in enumerate(tables):
        table.costs[:] = backed_off_costs(table, tables[level - 1]) if level else np.inf
        table.backoff_costs[:] = 0
        if level < len(source):
            rows = places[level][: len(source[level].words)]
            table.costs[rows], table.backoff_costs[rows] = source[level].costs, source[level].backoff_costs


def best_weight(first: NgramModel, second: NgramModel, texts: Texts, layout: Layout = "lines") -> float:
    """The weight of `first` that makes held-out text likeliest, by EM. Words that both lack are skipped."""
    words, ids = read_tokens(texts, layout, {fold(word) for word in first.words + second.words})
    one, other = (np.exp(-stream_costs(m.automaton, m.word_ids(words)[ids])) for m in (first, second))
    known = one + other > 0
    one, other, weight = one[known], other[known], 0.5
    for _ in range(200):
        previous, weight = weight, float(np.mean(weight * one / (weight * one + (1 - weight) * other)))
        if abs(weight - previous) < 1e-5:
            break
    return weight
