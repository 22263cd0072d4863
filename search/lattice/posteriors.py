"""How probable each arc and word is, when a path of cost c has the weight exp(−scale·c)."""

import math
from typing import NamedTuple

import numpy as np

from recog.base.settings import require
from recog.base.types import Array
from recog.search.hypothesis import Hypothesis
from recog.search.lattice.lattice import NO_WORD, Lattice
from recog.search.lattice.paths import backward_costs, best_arcs, forward_costs, hypothesis_along


class PathPosteriors(NamedTuple):
    """The probability that the path takes each arc, and that it ends at each node."""

    arcs: Array
    ends: Array


def path_posteriors(
    lattice: Lattice, lm_weight: float, word_penalty: float, scale: float = 1.0
) -> PathPosteriors:
    """By the forward-backward algorithm. All are zero in a lattice with no path."""
    require(0 < scale < math.inf, f"the posterior scale must be above 0 and finite, not {scale}")
    arc_costs, end_costs = scale * lattice.arc_costs(lm_weight, word_penalty), scale * lattice.end_costs()
    to_end = backward_costs(lattice, arc_costs, end_costs, summed=True)
    if to_end[0] == math.inf:
        return PathPosteriors(np.zeros(lattice.num_arcs), np.zeros(lattice.num_nodes))
    from_start = forward_costs(lattice, arc_costs, summed=True) - to_end[0]
    through_arc = from_start[lattice.arc_sources] + arc_costs + to_end[lattice.arc_targets]
    return PathPosteriors(np.exp(-through_arc.clip(0)), np.exp(-(from_start + end_costs).clip(0)))


def confident_path(lattice: Lattice, lm_weight: float, word_penalty: float, scale: float = 1.0) -> Hypothesis:
    """The best path. A word's confidence is the posterior of that word, at its most probable frame.

    One word lies on many arcs, which differ in their times and contexts. Adding those that share a
    frame, not all that overlap the word, counts no path twice where a word is repeated.
    """
    posteriors = path_posteriors(lattice, lm_weight, word_penalty, scale).arcs
    arcs, cost = best_arcs(lattice, lm_weight, word_penalty)
    best = hypothesis_along(lattice, arcs, cost)
    starts, ends = lattice.node_frames[lattice.arc_sources], lattice.node_frames[lattice.arc_targets]
    word_arcs = (arc for arc in arcs if lattice.arc_words[arc] != NO_WORD)
    words = []
    for arc, timed in zip(word_arcs, best.words, strict=True):
        same = np.flatnonzero(lattice.arc_words == lattice.arc_words[arc])
        frames = np.arange(timed.start_frame, timed.end_frame)[:, None]
        by_frame = ((starts[same] <= frames) & (frames < ends[same])) @ posteriors[same]
        words.append(timed._replace(confidence=min(1.0, float(by_frame.max(initial=posteriors[arc])))))
    return best._replace(words=tuple(words))
