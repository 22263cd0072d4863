"""Compile a language model or a grammar, a lexicon and the tied HMMs into one decoding graph."""

import numpy as np

from recog.base import progress
from recog.base.errors import InputError
from recog.base.phones import PhoneContext
from recog.lm.lexicon import Lexicon
from recog.lm.ngram import NgramModel
from recog.search.graph.acceptor import Vocabulary, WordAcceptor
from recog.search.graph.flatten import flatten
from recog.search.graph.fst import FlatFst, Fst, library, to_arrays
from recog.search.graph.graph import COST_STEP, Graph, GraphSettings
from recog.search.graph.transducers import Symbols, context_fst, grammar_fst, hmm_fst, lexicon_fst

_DEFAULTS = GraphSettings()


def compile_graph(
    lm: NgramModel | WordAcceptor,
    lexicon: Lexicon,
    context: PhoneContext,
    settings: GraphSettings = _DEFAULTS,
) -> Graph:
    """min(det(H ∘ C ∘ min(det(L ∘ G)))). Words that the lexicon lacks are left out, with a warning."""
    acceptor = lm if isinstance(lm, WordAcceptor) else WordAcceptor.of_ngrams(lm)
    acceptor.check()
    # The amounts are rough shares of the time.
    with progress.task("Compiling the graph", 100) as advance:
        vocabulary = Vocabulary.of(acceptor, lexicon, context.phones)
        symbols = Symbols(len(context.phones), len(vocabulary.spellings))
        fst = _expand(lexicon_fst(vocabulary, symbols, settings), grammar_fst(acceptor, vocabulary, symbols))
        if not fst.num_states():
            raise no_sentence()
        advance(5)
        fst = _determinise(fst)
        advance(10)
        fst = _minimise(fst)
        advance(10)
        c, hmms = context_fst(context, vocabulary, symbols)
        fst = _expand(c, fst)
        advance(10)
        fst = _expand(hmm_fst(hmms, symbols), fst)
        advance(15)
        fst = _determinise(fst)
        advance(20)
        fst = _minimise(fst)
        advance(20)
        fst = to_arrays(fst)
        graph = assembled(fst, vocabulary, context, settings)
        advance(10)
    return graph


def no_sentence() -> InputError:
    return InputError("no sentence can be made of the words that have pronunciations", "Add to the lexicon.")


def assembled(fst: FlatFst, vocabulary: Vocabulary, context: PhoneContext, settings: GraphSettings) -> Graph:
    """From an acceptor of tied states and markers."""
    symbols = Symbols(len(context.phones), len(vocabulary.spellings))
    return Graph(
        vocabulary.words,
        context.num_states,
        symbols.num_phones,
        settings,
        *flatten(fst, symbols),
        vocabulary.spellings,
        (vocabulary.costs + settings.no_silence_cost).astype(np.float32),
        vocabulary.endings(symbols.num_phones),
        context.subsampling,
    )


def _expand(transducer: Fst, acceptor: Fst) -> Fst:
    """The acceptor, one level further down."""
    return library().compose(transducer, acceptor.arcsort("ilabel")).project("input")


def _determinise(acceptor: Fst) -> Fst:
    """Share prefixes. The acceptor must have no epsilons and at most one path for each string.

    In the log semiring an arc gets the summed probability of all the words below it. That pushes the
    language model's weights to the front of each word, which is the search's look-ahead.
    """
    return library().determinize(acceptor, delta=COST_STEP / 8)


def _minimise(acceptor: Fst) -> Fst:
    """Share suffixes. Weights are rounded and encoded as labels, so that they stay where they are."""
    import pywrapfst

    acceptor = library().arcmap(acceptor, COST_STEP, "quantize")
    encoder = pywrapfst.EncodeMapper(acceptor.arc_type(), encode_labels=True, encode_weights=True)
    return acceptor.encode(encoder).minimize().decode(encoder)
