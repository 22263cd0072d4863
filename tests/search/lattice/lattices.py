"""Random lattices, and the brute-force answers that lattice algorithms are checked against."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from recog.search.lattice import NO_WORD, Lattice

WORDS = ("a", "b", "c", "d")
WEIGHTS = LM_WEIGHT, WORD_PENALTY = 8.0, 0.3
SEEDS = range(40)


class Path(NamedTuple):
    cost: float
    words: tuple[str, ...]
    spans: tuple[tuple[int, int], ...]
    arcs: tuple[int, ...]
    end: int


def random_lattice(seed, words=WORDS, num_nodes=9, num_arcs=24, reached_final=True):
    """With silence, parallel arcs, dead ends, unreachable nodes, arcs of no frames and several ends."""
    rng = np.random.default_rng(seed)
    frames = np.sort(rng.integers(0, 6 * num_nodes, num_nodes))
    frames[0] = 0
    spine = [0, *np.flatnonzero(rng.random(num_nodes - 2) < 0.6) + 1, num_nodes - 1]
    sources = rng.integers(0, num_nodes - 1, num_arcs)
    targets = np.minimum(sources + rng.integers(1, 4, num_arcs), num_nodes - 1)
    sources[: len(spine) - 1], targets[: len(spine) - 1] = spine[:-1], spine[1:]
    final_costs = np.full(num_nodes, np.inf)
    final_costs[[rng.integers(num_nodes - 3, num_nodes), -1]] = rng.uniform(0, 3, 2)
    return Lattice.build(
        words,
        frames,
        sources,
        targets,
        rng.integers(NO_WORD, len(words), num_arcs),
        rng.normal(0, 6, num_arcs),
        rng.uniform(0, 0.5, num_arcs),
        final_costs,
        lm_costs=rng.uniform(0, 1, num_arcs),
        final_lm_costs=rng.uniform(0, 1, num_nodes),
        reached_final=reached_final,
    )


def lattice_of(sentences):
    """One path for each sentence of a {text: probability} mapping, all over frames 0 to 60."""
    words = sorted({word for text in sentences for word in text.split()})
    frames, arcs = [0, 60], []
    for text, probability in sentences.items():
        labels = [words.index(word) for word in text.split()] or [NO_WORD]
        nodes = [0, *range(len(frames), len(frames) + len(labels) - 1), 1]
        frames += [60 * place // len(labels) for place in range(1, len(labels))]
        cost = -math.log(probability) / len(labels)
        arcs += [
            (*ends, label, 0, cost) for ends, label in zip(itertools.pairwise(nodes), labels, strict=True)
        ]
    final_costs = np.where(np.arange(len(frames)) == 1, 0, np.inf)
    return Lattice.build(words, frames, *zip(*arcs, strict=True), final_costs)


def all_paths(lattice, with_lm=True):
    """Every complete path under WEIGHTS, cheapest first."""
    paths, waiting = [], [Path(0.0, (), (), (), 0)]
    while waiting:
        cost, words, spans, arcs, node = waiting.pop()
        total = cost + float(lattice.final_costs[node]) + with_lm * float(lattice.final_lm_costs[node])
        if total < math.inf:
            paths.append(Path(total, words, spans, arcs, node))
        for arc in np.flatnonzero(lattice.arc_sources == node).tolist():
            target, word = int(lattice.arc_targets[arc]), lattice.arc_words[arc]
            step = float(lattice.acoustic_costs[arc]) / LM_WEIGHT + float(lattice.pronunciation_costs[arc])
            step += with_lm * float(lattice.lm_costs[arc])
            path = Path(cost + step, words, spans, (*arcs, arc), target)
            if word != NO_WORD:
                span = tuple(lattice.node_frames[[node, target]].tolist())
                words_after, spans_after = (*words, lattice.words[word]), (*spans, span)
                path = path._replace(cost=path.cost + WORD_PENALTY, words=words_after, spans=spans_after)
            waiting.append(path)
    return sorted(paths)


def probabilities(paths, scale=1.0):
    weights = np.exp([-scale * (path.cost - paths[0].cost) for path in paths])
    return weights / weights.sum()


def edit_distance(first, second):
    row = list(range(len(second) + 1))
    for count, word in enumerate(first, 1):
        above, row = row, [count]
        for at, other in enumerate(second):
            row.append(min(above[at] + (word != other), above[at + 1] + 1, row[at] + 1))
    return row[-1]


def words_of(hypothesis):
    return tuple(timed.word for timed in hypothesis.words)


def spans_of(hypothesis):
    return tuple((timed.start_frame, timed.end_frame) for timed in hypothesis.words)
