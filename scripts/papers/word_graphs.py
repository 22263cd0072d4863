"""A small decoding graph for each test recording, so that scores of systems can be decoded in minutes.

The seed model decodes each recording once, widely. Its graph then keeps those arcs of the language model
that its lattice used. It holds no times and no acoustic scores, and allows more sentences than the lattice.
"""

from dataclasses import replace

import numpy as np

from recog.base.jit import kernel
from recog.base.types import Array
from recog.lm.ngram import NgramModel
from recog.lm.ngram.automaton import Automaton, advance
from recog.model import Model
from recog.search.decoder import Decoder
from recog.search.graph import Graph
from recog.search.graph.acceptor import WordAcceptor
from recog.search.graph.compile import compile_graph
from recog.search.lattice import NO_WORD, Lattice
from scripts.papers.data import language_of

BEAM, MAX_ACTIVE, LATTICE_BEAM = 13.0, 4000, 8.0


class WordGraphMaker:
    def __init__(self, model: Model) -> None:
        self.model, self.language = model, language_of(model)
        graph = self.language.graph
        self.lexicon = model.pronouncer.covering(graph.words).lexicon
        self.lm_words = self.language.lm.word_ids(graph.words)
        settings = replace(
            model.search, beam=BEAM, max_active=MAX_ACTIVE, lattice_beam=LATTICE_BEAM, look_ahead=0.0
        )
        self.decoder = Decoder(graph, model.acoustic.self_loop_probabilities, settings)

    def make(self, frames: Array) -> Graph:
        model, language = self.model, self.language
        self.decoder.reset()
        self.decoder.advance(model.acoustic.emissions.scores(frames))
        weights = model.search.lm_weight, model.search.word_penalty
        lattice = language.rescorer.rescore(self.decoder.lattice(), *weights, LATTICE_BEAM)
        acceptor = used_arcs(lattice, language.lm, self.lm_words)
        return compile_graph(acceptor, self.lexicon, model.acoustic.tree, language.graph.settings)


def used_arcs(lattice: Lattice, lm: NgramModel, lm_words: Array) -> WordAcceptor:
    """A lattice that `lm` has rescored, with its nodes merged wherever the LM is in the same state."""
    spoken = lattice.arc_words != NO_WORD
    histories = np.full(len(lattice.node_frames), lm.automaton.start, np.int32)
    arc_words = np.where(spoken, lm_words[lattice.arc_words], NO_WORD)
    _follow(lm.automaton, lattice.arc_sources, lattice.arc_targets, arc_words, histories)
    distinct, states = np.unique(histories, return_inverse=True)
    arcs = np.column_stack([states[lattice.arc_sources], states[lattice.arc_targets], lattice.arc_words])
    arcs, firsts = np.unique(arcs[spoken], axis=0, return_index=True)
    finals, final_costs = np.isfinite(lattice.final_costs), np.full(len(distinct), np.inf, np.float32)
    final_costs[states[finals]] = lattice.final_lm_costs[finals]
    sources, targets, words = arcs.T
    costs = lattice.lm_costs[spoken][firsts]
    return WordAcceptor(lattice.words, int(states[0]), sources, targets, words, costs, final_costs)


@kernel
def _follow(automaton: Automaton, sources: Array, targets: Array, words: Array, histories: Array) -> None:
    for arc in range(len(words)):
        history = histories[sources[arc]]
        histories[targets[arc]] = (
            history if words[arc] == NO_WORD else advance(automaton, history, words[arc])[0]
        )
