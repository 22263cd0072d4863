"""Applies a grammar to a lattice, whose words join freely and carry no language model's costs."""

import functools

import numpy as np

from recog.lm.grammar.phrases import FINAL, START, Phrases, State
from recog.search.lattice.lattice import NO_WORD, Lattice
from recog.search.lattice.paths import trim


def constrain(lattice: Lattice, phrases: Phrases) -> Lattice:
    """Only the paths that the grammar allows, with its costs. A node is an old one in a grammar's state."""
    offsets, targets, words = (
        a.tolist() for a in (lattice.arc_offsets(), lattice.arc_targets, lattice.arc_words)
    )

    @functools.cache
    def moves(state: State, word: int) -> dict[State, float]:
        return {state: 0.0} if word == NO_WORD else phrases.after(state, lattice.words[word])

    numbers: list[dict[State, int]] = [{START: 0}, *({} for _ in range(lattice.num_nodes - 1))]
    nodes: list[tuple[int, State]] = [(0, START)]
    links, costs = [], []
    for node, by_state in enumerate(numbers):
        for state, source in by_state.items():
            for arc in range(offsets[node], offsets[node + 1]):
                for reached, cost in moves(state, words[arc]).items():
                    target = numbers[targets[arc]].setdefault(reached, len(nodes))
                    if target == len(nodes):
                        nodes.append((targets[arc], reached))
                    links.append((source, target, arc))
                    costs.append(cost)
    old_nodes = [node for node, _ in nodes]
    sources, new_targets, arcs = np.array(links, np.int32).reshape(-1, 3).T
    constrained = Lattice.build(
        lattice.words,
        lattice.node_frames[old_nodes],
        sources,
        new_targets,
        lattice.arc_words[arcs],
        lattice.acoustic_costs[arcs],
        lattice.pronunciation_costs[arcs],
        lattice.final_costs[old_nodes],
        lm_costs=costs,
        final_lm_costs=[phrases.nearby(state).get(FINAL, np.inf) for _, state in nodes],
    )
    return trim(constrained)
