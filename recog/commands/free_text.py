"""Fill a free-text slot: find where it lies with a filler for its words, and dictate what is said there."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recog.base.scores import precomputed
from recog.commands.spotting import FILLER
from recog.decoding.dictation import Dictation
from recog.decoding.names import Names
from recog.decoding.options import Options
from recog.decoding.task import Searched
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.ngram import NgramModel
from recog.search.aligner.background import some_scores
from recog.search.decoder import Decoder, SearchSettings
from recog.search.graph import Graph
from recog.search.hypothesis import TimedWord

# A filler lasts three phones at least, so that it cannot hide in a breath.
FILLER_LEXICON = Lexicon({FILLER: [Pronunciation((FILLER,) * 3)]})

# In the language model's units. The filler scores as each frame's best state does, which no word can match.
_FILLER_COST_PER_SECOND = 30.0
_MARGIN_SECONDS = 0.03


@dataclass(frozen=True, eq=False, repr=False)
class FreeText:
    graph: Graph  # of `Phrases.around_free_text`, in the context `WithFiller`
    dictation: Dictation
    lexicon: Lexicon  # of the dictation's words

    def save(self, folder: Path, compact: bool) -> None:
        self.graph.save(folder / "free_text")
        self.dictation.graph.save(folder / "dictation")
        self.dictation.lm.save(folder / "lm", quantised=compact)
        self.lexicon.save(folder / "dictation_lexicon")

    @classmethod
    def load(cls, folder: Path) -> "FreeText":
        dictation = Dictation(Graph.load(folder / "dictation"), NgramModel.load(folder / "lm"))
        return cls(Graph.load(folder / "free_text"), dictation, Lexicon.load(folder / "dictation_lexicon"))

    def sentence(self, searched: Searched, options: Options) -> list[TimedWord]:
        """The best that holds free text, if any does. Only the dictated words have confidences."""
        words: list[TimedWord] = []
        for is_filler, run in itertools.groupby(self._frame(searched), lambda timed: timed.word == FILLER):
            if not (found := self._dictated(searched, options, list(run)) if is_filler else list(run)):
                return []
            words += found
        return words

    def _frame(self, searched: Searched) -> Sequence[TimedWord]:
        model, settings = searched.acoustic, searched.decoder.settings
        table = some_scores(model.emissions.quick_scores(searched.frames), np.arange(model.tree.num_states))
        handicap = _FILLER_COST_PER_SECOND * model.frame_seconds * settings.lm_weight
        decoder = Decoder(self.graph, np.append(model.self_loop_probabilities, 0.5), settings)
        decoder.advance(precomputed(np.column_stack([table, table.max(axis=1) - np.float32(handicap)])))
        best = decoder.best_path()
        return best.words if best.reached_final else ()

    def _dictated(self, searched: Searched, options: Options, fillers: list[TimedWord]) -> list[TimedWord]:
        model, margin = searched.acoustic, round(_MARGIN_SECONDS / searched.acoustic.frame_seconds)
        frames = searched.frames[max(fillers[0].start_frame - margin, 0) : fillers[-1].end_frame + margin]
        own = searched.decoder.settings
        settings = SearchSettings(lm_weight=own.lm_weight, look_ahead=own.look_ahead)
        decoder = Decoder(self.dictation.graph, model.self_loop_probabilities, settings)
        decoder.advance(options.scores(model.emissions, frames))
        (finding,) = self.dictation.findings(Searched(decoder, model, frames), options)
        words = Names(each.word for each in finding.hypothesis.words).spelt(finding.hypothesis).words
        return [each for each in words if each.word in self.lexicon]
