"""What a model can recognise: a decoding graph, and the n-gram model that rescores its lattices."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from recog.base.phones import PhoneContext
from recog.base.text import list_some
from recog.decoding.options import PRESETS, Options
from recog.decoding.task import Finding, Searched
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.lm.ngram import NgramModel, is_marker
from recog.search.decoder import SearchSettings
from recog.search.graph import Graph, GraphSettings
from recog.search.graph.cache import cached_graph
from recog.search.lattice.mbr import minimum_risk_path
from recog.search.lattice.posteriors import confident_path
from recog.search.lattice.rescore import Rescorer

log = logging.getLogger(__name__)

_SMALL_GRAPH_NODES, _SMALL_GRAPH_BEAMS = 20_000, 2.0


@dataclass(frozen=True, eq=False)
class Dictation:
    """The `Task` of dictation."""

    graph: Graph
    lm: NgramModel

    needs_whole_sentences = False

    @classmethod
    def compile(
        cls, lm: NgramModel, pronouncer: Pronouncer, context: PhoneContext, graph_lm: NgramModel | None = None
    ) -> "Dictation":
        """With `graph_lm`, the graph is made from that smaller model, and `lm` is applied on lattices."""
        graph_lm = lm if graph_lm is None else graph_lm
        unknown = [word for word in graph_lm.words if word not in pronouncer.lexicon and not is_marker(word)]
        lexicon = pronouncer.covering(unknown).lexicon
        if guessed := [word for word in unknown if word in lexicon]:
            log.warning("guessed the pronunciation of words that the lexicon lacks: %s", list_some(guessed))
        settings = GraphSettings(silence_probability=pronouncer.silence_probability)
        return cls(cached_graph(graph_lm, lexicon, context, settings), lm)

    @property
    def words(self) -> Sequence[str]:
        return self.graph.words

    def search_settings(self, usual: SearchSettings) -> SearchSettings:
        """A small graph has few paths to fall back on if the right one is lost, and a wide beam is cheap."""
        return (
            replace(usual, beam=_SMALL_GRAPH_BEAMS * usual.beam)
            if self.graph.num_nodes < _SMALL_GRAPH_NODES
            else usual
        )

    def findings(self, searched: Searched, options: Options) -> list[Finding]:
        settings = searched.decoder.settings
        weights = settings.lm_weight, settings.word_penalty
        lattice = self.rescorer.rescore(searched.decoder.lattice(), *weights, settings.lattice_beam)
        choose = minimum_risk_path if PRESETS[options.preset].minimum_risk else confident_path
        return [Finding(choose(lattice, *weights), lattice)]

    @cached_property
    def rescorer(self) -> Rescorer:
        return Rescorer(self.lm, self.graph.words)
