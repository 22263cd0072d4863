"""Exported lattices, read back by the formats' own rules and searched by OpenFst."""

import re
from urllib.parse import unquote

import pytest

from recog.base.errors import InputError
from recog.search.lattice import Lattice
from recog.search.lattice.lattice_formats import kaldi_words, to_kaldi, to_slf
from recog.search.lattice.nbest import n_best
from tests.search.lattice.lattices import LM_WEIGHT, SEEDS, WEIGHTS, WORD_PENALTY, all_paths, random_lattice

AWKWARD = ("'em", '"so"', "new york", "a\\b", "<eps>", "#0", "%41", "%um", "café", "a=b", "x\u00a0y", "l\n2")


def walk(arcs, ends, node=0):
    """(words, spans, cost) of each path, from arcs (source, target, word, span, cost)."""
    if node in ends:
        yield (), (), ends[node]
    for _, target, word, span, cost in (arc for arc in arcs if arc[0] == node):
        for words, spans, rest in walk(arcs, ends, target):
            yield ((word, *words), (span, *spans), cost + rest) if word else (words, spans, cost + rest)


def read_kaldi(text, symbols):
    words = {int(number): unquote(word) for word, number in map(str.split, symbols.splitlines())} | {0: None}
    arcs, ends, frames = [], {}, {0: 0}
    for line in text.strip().splitlines()[1:]:
        *numbers, weight = line.split()
        graph, acoustic, ids = weight.split(",")
        cost = float(graph) + float(acoustic) / LM_WEIGHT
        if len(numbers) == 1:
            ends[int(numbers[0])] = cost
            continue
        source, target, word = map(int, numbers)
        frames[target] = frames[source] + ids.count("1")
        span = frames[source], frames[target]
        arcs.append((source, target, words[word], span, cost + WORD_PENALTY * (word != 0)))
    return arcs, ends


def read_slf(text):
    def unescape(match):
        return bytes([int(match[1], 8)]) if len(match[1]) == 3 else match[1]

    rows = [dict(field.split("=") for field in line.split()) for line in text.splitlines()]
    header = {key: value for row in rows if not {"I", "J"} & set(row) for key, value in row.items()}
    frames = {row["I"]: round(float(row["t"]) * 100) for row in rows if "I" in row}
    arcs = []
    for row in (row for row in rows if "J" in row):
        assert row["W"][0] not in "'\""
        word = re.sub(rb"\\([0-7]{3}|.)", unescape, row["W"].encode()).decode().replace("!NULL", "")
        score = float(row["a"]) + float(header["wdpenalty"]) * bool(word)
        score += float(header["lmscale"]) * float(row["l"]) + float(header["prscale"]) * float(row["r"])
        span = frames[row["S"]], frames[row["E"]]
        arcs.append((int(row["S"]), int(row["E"]), word, span, -score / LM_WEIGHT))
    assert (int(header["N"]), int(header["L"])) == (len(frames), len(arcs))
    nodes = set(range(len(frames)))
    assert nodes - {arc[1] for arc in arcs} == {0}
    (end,) = nodes - {arc[0] for arc in arcs}
    return arcs, {end: 0.0}


@pytest.mark.parametrize("seed", SEEDS)
def test_both_formats_keep_every_path_with_its_words_times_and_cost(seed):
    lattice = random_lattice(seed, AWKWARD)
    expected = sorted((path.words, path.spans, path.cost) for path in all_paths(lattice))
    kaldi = read_kaldi(to_kaldi(lattice, "talk"), kaldi_words(AWKWARD))
    for arcs, ends in kaldi, read_slf(to_slf(lattice, "my talk", 0.01, *WEIGHTS)):
        found = sorted(walk(arcs, ends))
        assert [path[:2] for path in found] == [path[:2] for path in expected]
        assert [path[2] for path in found] == pytest.approx([path[2] for path in expected], abs=1e-4)


def test_kaldi_text():
    lattice = Lattice.build(["hi"], [0, 3], [0], [1], [0], [20.5], [0.25], [float("inf"), 1], lm_costs=[2])
    assert to_kaldi(lattice, "my talk") == "my%20talk \n0\t1\t1\t2.25,20.5,1_1_1\n1\t1,0,\n\n"
    assert to_kaldi(Lattice.empty([]), "quiet") == "quiet \n0\t0,0,\n\n"
    assert kaldi_words(["<eps>", "#0", "%um"]) == "<eps> 0\n%3Ceps> 1\n%230 2\n%um 3\n"


def test_what_cannot_be_written_is_refused():
    with pytest.raises(InputError, match="!NULL"):
        to_slf(random_lattice(0, ["!NULL"]), "talk", 0.01, *WEIGHTS)
    with pytest.raises(InputError, match="empty name"):
        to_kaldi(random_lattice(0), "")


@pytest.mark.parametrize("seed", range(5))
def test_openfst_finds_the_same_n_best_in_a_lattice_too_large_to_enumerate(seed):
    pynini = pytest.importorskip("pynini")
    lattice = random_lattice(seed, num_nodes=40, num_arcs=160)
    arcs, ends = read_kaldi(to_kaldi(lattice, "talk"), kaldi_words(lattice.words))
    fst = pynini.Fst()
    fst.add_states(lattice.num_nodes)
    fst.set_start(0)
    for source, target, word, _, cost in arcs:
        label = ord(word) if word else 0
        fst.add_arc(source, pynini.Arc(label, label, cost, target))
    for node, cost in ends.items():
        fst.set_final(node, cost)
    paths = pynini.shortestpath(fst.rmepsilon(), nshortest=25, unique=True).paths()
    expected = {" ".join(text): float(cost) for text, _, cost in paths.items()}
    assert {one.text: one.cost for one in n_best(lattice, 25, *WEIGHTS)} == pytest.approx(expected, abs=1e-3)
