"""What a model can recognise: a decoding graph, and the n-gram model that rescores its lattices."""

import logging
from dataclasses import dataclass
from functools import cached_property

from recog.base.phones import PhoneContext
from recog.lm.ngram import NgramModel, is_marker
from recog.search.cache import cached_graph
from recog.search.graph import Graph, GraphSettings
from recog.search.rescore import Rescorer
from recog.training.corpus import list_some
from recog.training.pronouncer import Pronouncer

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Language:
    graph: Graph
    lm: NgramModel

    @classmethod
    def compile(
        cls, lm: NgramModel, pronouncer: Pronouncer, context: PhoneContext, graph_lm: NgramModel | None = None
    ) -> "Language":
        """With `graph_lm`, the graph is made from that smaller model, and `lm` is applied on lattices."""
        graph_lm = lm if graph_lm is None else graph_lm
        unknown = [word for word in graph_lm.words if word not in pronouncer.lexicon and not is_marker(word)]
        lexicon = pronouncer.covering(unknown).lexicon
        if guessed := [word for word in unknown if word in lexicon]:
            log.warning("guessed the pronunciation of words that the lexicon lacks: %s", list_some(guessed))
        settings = GraphSettings(silence_probability=pronouncer.silence_probability)
        return cls(cached_graph(graph_lm, lexicon, context, settings), lm)

    @cached_property
    def rescorer(self) -> Rescorer:
        return Rescorer(self.lm, self.graph.words)
