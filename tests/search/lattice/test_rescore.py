"""Rescoring against every path scored by a plain back-off model."""

import dataclasses
import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from recog.base.errors import SettingsError
from recog.lm.ngram import NgramModel
from recog.search.lattice import Lattice
from recog.search.lattice.paths import NO_PATH, best_path
from recog.search.lattice.rescore import Rescorer
from tests.search.lattice.lattices import SEEDS, WEIGHTS, WORDS, all_paths, random_lattice


class PlainModel:
    """A random back-off model held in a dictionary: n-gram -> (log10 probability, log10 back-off)."""

    def __init__(self, path, words=WORDS, order=4):
        rng = np.random.default_rng(order)
        grams = [(word,) for word in ("<s>", "</s>", *words)]
        for size in range(1, order):
            histories = [gram for gram in grams if len(gram) == size and gram[-1] != "</s>"]
            longer = [(*history, word) for history in histories for word in ("</s>", *words)]
            known = set(grams)
            grams += [gram for gram in longer if gram[1:] in known and rng.random() < 0.8]
        self.order, self.grams = order, {gram: -rng.uniform(0.1, [1.5, 0.5]).round(3) for gram in grams}
        sizes = range(1, order + 1)
        lines = ["\\data\\", *(f"ngram {size}={sum(len(gram) == size for gram in grams)}" for size in sizes)]
        for size, group in itertools.groupby(grams, len):
            lines.append(f"\\{size}-grams:")
            for gram in group:
                probability, backoff = self.grams[gram]
                lines.append(f"{probability} {' '.join(gram)} {backoff if size < order else ''}")
        path.write_text("\n".join([*lines, "\\end\\"]))
        self.compiled = NgramModel.load(path)

    def log10(self, gram):
        if gram in self.grams:
            return self.grams[gram][0]
        return self.grams.get(gram[:-1], (0, 0))[1] + self.log10(gram[1:])

    def cost(self, words, end=("</s>",)):
        text = ("<s>", *words, *end)
        return -math.log(10) * sum(self.log10(text[: at + 1][-self.order :]) for at in range(1, len(text)))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return PlainModel(tmp_path_factory.mktemp("lm") / "lm.arpa")


def expected_paths(lattice, cost_of):
    paths = (
        path._replace(cost=path.cost + cost_of(path.words)) for path in all_paths(lattice, with_lm=False)
    )
    return sorted(path for path in paths if path.cost < math.inf)


def assert_same_paths(found, expected):
    found, expected = (sorted(paths, key=lambda path: (path[1:3], path.cost)) for paths in (found, expected))
    assert [path[1:3] for path in found] == [path[1:3] for path in expected]
    assert [path.cost for path in found] == pytest.approx([path.cost for path in expected], abs=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_an_open_beam_keeps_every_path_once_at_its_exact_cost(order, tmp_path):
    model = PlainModel(tmp_path / "lm.arpa", order=order)
    rescorer = Rescorer(model.compiled, WORDS)
    for lattice in map(random_lattice, SEEDS):
        rescored = rescorer.rescore(lattice, *WEIGHTS, math.inf)
        assert_same_paths(all_paths(rescored), expected_paths(lattice, model.cost))


def test_a_beam_keeps_the_good_paths_and_drops_most_others(model):
    rescorer, num_kept, num_all = Rescorer(model.compiled, WORDS), 0, 0
    for lattice in map(random_lattice, SEEDS):
        found, expected = (
            all_paths(rescorer.rescore(lattice, *WEIGHTS, 3)),
            expected_paths(lattice, model.cost),
        )
        good = [path for path in expected if path.cost < expected[0].cost + 2]
        assert_same_paths(found[: len(good)], good)
        num_kept, num_all = num_kept + len(found), num_all + len(expected)
    assert num_kept < num_all / 3


def test_a_path_survives_a_beam_of_zero(model):
    rescorer = Rescorer(model.compiled, WORDS)
    for seed in SEEDS:
        lattice = random_lattice(seed, num_nodes=200, num_arcs=700)
        assert best_path(rescorer.rescore(lattice, *WEIGHTS, 0), *WEIGHTS).cost < math.inf


def test_a_partial_path_pays_for_no_end_of_sentence(model):
    lattice = random_lattice(1, reached_final=False)
    rescored = Rescorer(model.compiled, WORDS).rescore(lattice, *WEIGHTS, math.inf)
    assert not rescored.reached_final
    assert_same_paths(all_paths(rescored), expected_paths(lattice, lambda words: model.cost(words, end=())))


@pytest.mark.parametrize("has_unknown", [True, False])
def test_words_match_in_any_case_and_missing_ones_are_named(has_unknown, tmp_path, caplog):
    model = PlainModel(tmp_path / "lm.arpa", ("C", "B", "A", "<unk>" if has_unknown else "E"))

    def cost_of(words):
        if "d" in words and not has_unknown:
            return math.inf
        return model.cost(["<unk>" if word == "d" else word.upper() for word in words])

    rescorer = Rescorer(model.compiled, WORDS)
    assert caplog.messages[-1].endswith("(1 in all): d")
    for lattice in map(random_lattice, SEEDS):
        rescored = rescorer.rescore(lattice, *WEIGHTS, math.inf)
        assert_same_paths(all_paths(rescored), expected_paths(lattice, cost_of))


def test_empty_and_pathless_lattices(model):
    rescorer = Rescorer(model.compiled, WORDS)
    empty = best_path(rescorer.rescore(Lattice.empty(WORDS), *WEIGHTS, 5), *WEIGHTS)
    assert empty == ((), pytest.approx(model.cost([])), True)
    pathless = dataclasses.replace(random_lattice(0), final_costs=np.full(9, np.inf))
    assert best_path(rescorer.rescore(pathless, *WEIGHTS, 5), *WEIGHTS) == NO_PATH


def test_a_lattice_over_other_words_is_refused(model):
    with pytest.raises(SettingsError, match="vocabulary"):
        Rescorer(model.compiled, WORDS[::-1]).rescore(random_lattice(0), *WEIGHTS, 5)


def test_a_large_expansion_agrees_with_plain_dynamic_programming(tmp_path):
    words = tuple("abcdefghijklmnop")
    model = PlainModel(tmp_path / "lm.arpa", words)
    acoustic = np.random.default_rng(0).normal(0, 1, (4, len(words)))
    sources, labels = np.indices(acoustic.shape).reshape(2, -1)
    arcs = sources, sources + 1, labels, acoustic.ravel(), 0 * labels
    lattice = Lattice.build(words, range(5), *arcs, [np.inf] * 4 + [0])
    costs = {("<s>",): 0.0}
    for row in [*(dict(zip(words, row, strict=True)) for row in acoustic), {"</s>": 0.0}]:
        before, costs = costs, {}
        for (history, cost), word in itertools.product(before.items(), row):
            gram = (*history, word)
            total = cost + row[word] - math.log(10) * model.log10(gram)
            costs[gram[-3:]] = min(total, costs.get(gram[-3:], math.inf))
    rescored = Rescorer(model.compiled, words).rescore(lattice, 1, 0, math.inf)
    assert rescored.num_arcs > 500 * lattice.num_arcs
    assert best_path(rescored, 1, 0).cost == pytest.approx(min(costs.values()), abs=1e-4)


def test_threads_share_a_rescorer(model):
    rescorer = Rescorer(model.compiled, WORDS)
    lattices = [random_lattice(seed, num_nodes=300, num_arcs=2000) for seed in SEEDS]

    def decode(lattice):
        return best_path(rescorer.rescore(lattice, *WEIGHTS, 6), *WEIGHTS)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(decode, lattices)) == list(map(decode, lattices))
