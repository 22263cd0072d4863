"""Propose the places in running speech where keywords fit about as well as any speech would."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recog.acoustic.rules import DEFAULT_RULES, SpottingRules
from recog.base.phones import SILENCE, PhoneContext
from recog.base.scores import Scores, precomputed
from recog.base.types import Array
from recog.lm.grammar.phrases import FINAL, START, Arc, Kind, Phrases
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.search.aligner.background import some_scores
from recog.search.decoder import Decoder, SearchSettings
from recog.search.graph import Graph
from recog.search.hypothesis import Hypothesis

# The word and the phone that stand for other speech. An invisible character sets it apart from real words.
FILLER = "\u2060filler"


@dataclass(frozen=True)
class WithFiller:
    """A `PhoneContext` with one more phone, which has one more state and is silence to its neighbours."""

    context: PhoneContext

    @property
    def phones(self) -> Sequence[str]:
        return (*self.context.phones, FILLER)

    @property
    def num_states(self) -> int:
        return self.context.num_states + 1

    @property
    def states_per_phone(self) -> int:
        return self.context.states_per_phone

    @property
    def subsampling(self) -> int:
        return self.context.subsampling

    def tied_states(self, left: Array, phone: Array, position: Array, right: Array) -> Array:
        filler = len(self.context.phones)
        left, centre, right = (np.where(each == filler, SILENCE, each) for each in (left, phone, right))
        states = self.context.tied_states(left, centre, position, right)
        states[phone == filler] = self.context.num_states
        return states

    def digest(self) -> str:
        return self.context.digest() + FILLER


def among_filler(keywords: Phrases, lexicon: Lexicon) -> tuple[Phrases, Lexicon]:
    """Any number of the keywords, with filler between each and the next."""
    before, after = keywords.num_states, keywords.num_states + 1
    moved = {START: before, FINAL: after}
    arcs = [
        arc._replace(source=moved.get(arc.source, arc.source), target=moved.get(arc.target, arc.target))
        for arc in keywords.arcs
    ]
    arcs += [Arc(START, before), Arc(START, after), Arc(before, FINAL), Arc(after, FINAL)]
    arcs.append(Arc(after, before, 0.0, Kind.WORD, FILLER))
    return Phrases(tuple(arcs)), lexicon.merged(Lexicon({FILLER: [Pronunciation((FILLER,))]}))


@dataclass(frozen=True, eq=False)
class Spotter:
    graph: Graph  # of `among_filler`, in the context `WithFiller`

    def propose(
        self,
        scores: Scores,
        background: Array,
        self_loops: Array,
        silences: Array,
        rules: SpottingRules = DEFAULT_RULES.spotting,
    ) -> list[Hypothesis]:
        """`silences` are the tied states of silence."""
        states, graph = self._compact
        ratios = np.full((scores.num_frames, len(states) + 1), -rules.filler_handicap, np.float32)
        ratios[:, :-1] = some_scores(scores, states) - background[:, None]
        ratios[:, np.flatnonzero(np.isin(states, silences))] -= rules.pause_handicap
        search = SearchSettings(rules.beam, rules.max_active, rules.lm_weight, lattice_beam=0.0)
        self_loops = np.append(self_loops[states], rules.filler_self_loop)
        decoder = Decoder(graph, self_loops, search)
        decoder.advance(precomputed(ratios))
        runs = itertools.groupby(decoder.best_path().words, lambda timed: timed.word == FILLER)
        return [Hypothesis(tuple(words), 0.0, True) for is_filler, words in runs if not is_filler]

    @cached_property
    def _compact(self) -> tuple[Array, Graph]:
        """The model's states that the graph uses, and the graph with those numbered afresh."""
        labels = self.graph.node_labels
        states = np.unique(labels[(labels >= 0) & (labels < self.graph.num_states - 1)])
        labels = np.where(labels >= 0, np.searchsorted(states, labels), labels).astype(np.int32)
        return states, replace(self.graph, num_states=len(states) + 1, node_labels=labels)
