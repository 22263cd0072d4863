"""Fill free-text slots, in three searches.

The first finds the sentence around them, with a filler for their words. The second dictates where the filler
lies, and gives a few wordings. The third puts those back among their neighbours and chooses. Since
free text fits any speech, the sentence must then be likelier than what plain dictation makes of it all.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from recog.base.scores import precomputed
from recog.base.text import fold
from recog.commands.spotting import FILLER
from recog.decoding.dictation import Dictation
from recog.decoding.options import Options
from recog.decoding.task import Searched
from recog.lm.grammar.phrases import FINAL, START, Arc, Kind, Phrases
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.ngram import NgramModel
from recog.search.aligner.background import some_scores
from recog.search.decoder import Decoder, SearchSettings
from recog.search.graph import Graph
from recog.search.graph.acceptor import WordAcceptor
from recog.search.graph.direct import direct_graph
from recog.search.hypothesis import Hypothesis, TimedWord
from recog.search.lattice.constrain import constrain
from recog.search.lattice.nbest import n_best
from recog.search.lattice.posteriors import confident_path

# A filler lasts three phones at least, so that it cannot hide in a breath.
FILLER_LEXICON = Lexicon({FILLER: [Pronunciation((FILLER,) * 3)]})

# In the language model's units. The filler scores as each frame's best state does, which no word can match.
_FILLER_COST_PER_SECOND = 30.0
_MARGIN_SECONDS = 0.03
_DICTATION, _WORDINGS = SearchSettings(beam=11.0, max_active=3000), 12
# Text is full of initials, which would take the place of "tea" and "bee".
_LETTER_COST = 4.0
# What plain dictation is charged for being no command. The grammar charges about 8 for free text.
_OTHER_SPEECH_COST = 12.0

# The ways to say one part of a sentence, with their costs.
_Wordings: TypeAlias = dict[tuple[str, ...], float]


@dataclass(frozen=True, eq=False, repr=False)
class FreeText:
    graph: Graph  # of `Phrases.around_free_text`, in the context `WithFiller`
    dictation: Dictation
    lexicon: Lexicon  # of the dictation's words and the grammar's

    def save(self, folder: Path, compact: bool) -> None:
        self.graph.save(folder / "free_text")
        self.dictation.graph.save(folder / "dictation")
        self.dictation.lm.save(folder / "lm", quantised=compact)
        self.lexicon.save(folder / "dictation_lexicon")

    @classmethod
    def load(cls, folder: Path) -> "FreeText":
        dictation = Dictation(Graph.load(folder / "dictation"), NgramModel.load(folder / "lm"))
        return cls(Graph.load(folder / "free_text"), dictation, Lexicon.load(folder / "dictation_lexicon"))

    def sentence(self, searched: Searched, options: Options, phrases: Phrases) -> Hypothesis | None:
        """The best that holds free text, with its words' posteriors, if it beats the one that was found."""
        frame, literal = self._frame(searched), searched.decoder.best_path()
        if not (frame and (match := phrases.match([each.word for each in frame]))):
            return None
        parts: list[_Wordings] = [{(): match.cost}]
        for is_filler, group in itertools.groupby(frame, lambda each: each.word == FILLER):
            run = list(group)
            parts.append(self._wordings(searched, options, run) if is_filler else {_words(run): 0.0})
        if not all(parts):
            return None
        rivals = [parts]
        if literal.reached_final and (match := phrases.match(_words(literal.words))):
            # The grammar has charged for free text, so its likeliest wording should cost nothing more.
            charged_twice = sum(min(each.values()) for each in parts[1:])
            rivals.append([{_words(literal.words): match.cost + charged_twice}])
        choices = _any_of(rivals)
        decoder = self._search(searched, options, choices)
        if not decoder.best_path().reached_final:
            return None
        weights = decoder.settings.lm_weight, decoder.settings.word_penalty
        best = confident_path(constrain(decoder.lattice(), choices), *weights)
        return None if len(rivals) > 1 and fold(best.text) == fold(literal.text) else best

    def search_for(self, sentence: Hypothesis, searched: Searched, options: Options) -> Searched:
        """As if the grammar had no other."""
        only = _any_of([[{_words(sentence.words): 0.0}]])
        return searched._replace(decoder=self._search(searched, options, only))

    def is_other_speech(self, sentence: Hypothesis, searched: Searched, options: Options) -> bool:
        for words in self._dictated(searched, options, 1):
            if fold(" ".join(words)) != fold(sentence.text):
                cost = float(self.dictation.lm.costs(words).sum()) + _OTHER_SPEECH_COST
                decoder = self._search(searched, options, _any_of([[{words: 0.0}]]))
                return decoder.best_path().cost + cost < sentence.cost
        return False

    def _frame(self, searched: Searched) -> Sequence[TimedWord]:
        model, settings = searched.acoustic, searched.decoder.settings
        table = some_scores(model.emissions.quick_scores(searched.frames), np.arange(model.tree.num_states))
        handicap = _FILLER_COST_PER_SECOND * model.frame_seconds * settings.lm_weight
        decoder = Decoder(self.graph, np.append(model.self_loop_probabilities, 0.5), settings)
        decoder.advance(precomputed(np.column_stack([table, table.max(axis=1) - np.float32(handicap)])))
        best = decoder.best_path()
        return best.words if best.reached_final else ()

    def _wordings(self, searched: Searched, options: Options, fillers: Sequence[TimedWord]) -> _Wordings:
        margin = round(_MARGIN_SECONDS / searched.acoustic.frame_seconds)
        frames = searched.frames[max(fillers[0].start_frame - margin, 0) : fillers[-1].end_frame + margin]
        heard = self._dictated(searched._replace(frames=frames), options, _WORDINGS)
        # A word at either end may be made of its neighbour's last or first sound.
        costs = {part: self._cost(part) for each in heard for part in (each, each[1:], each[:-1]) if part}
        return {words: cost for words, cost in costs.items() if cost < math.inf}

    def _dictated(self, searched: Searched, options: Options, count: int) -> list[tuple[str, ...]]:
        model, own = searched.acoustic, searched.decoder.settings
        settings = replace(_DICTATION, lm_weight=own.lm_weight, look_ahead=own.look_ahead)
        decoder = Decoder(self.dictation.graph, model.self_loop_probabilities, settings)
        decoder.advance(options.scores(model.emissions, searched.frames))
        weights = settings.lm_weight, settings.word_penalty
        lattice = self.dictation.rescorer.rescore(decoder.lattice(), *weights, settings.lattice_beam)
        heard = [tuple(each.text.split()) for each in n_best(lattice, count, *weights)]
        return [words for words in heard if words and all(word in self.lexicon for word in words)]

    def _cost(self, words: Sequence[str]) -> float:
        """As a phrase after some unknown word, and not as a sentence."""
        letters = sum(len(word) == 1 and fold(word) not in "ai" for word in words)
        return float(self.dictation.lm.costs([FILLER, *words])[1:-1].sum()) + _LETTER_COST * letters

    def _search(self, searched: Searched, options: Options, choices: Phrases) -> Decoder:
        model, acceptor = searched.acoustic, WordAcceptor.of_phrases(choices.for_search())
        graph = direct_graph(acceptor, self.lexicon, model.tree, self.graph.settings)
        # The graph is tiny, and its costs fall unevenly on its words.
        settings = replace(searched.decoder.settings, beam=1000.0, max_active=10_000)
        decoder = Decoder(graph, model.self_loop_probabilities, settings)
        decoder.advance(options.scores(model.emissions, searched.frames))
        return decoder


def _words(timed: Sequence[TimedWord]) -> tuple[str, ...]:
    return tuple(each.word for each in timed)


def _any_of(sentences: Sequence[Sequence[_Wordings]]) -> Phrases:
    arcs, spare = [], itertools.count(FINAL + 1)
    for parts in sentences:
        joints = [START, *(next(spare) for _ in parts[1:]), FINAL]
        for wordings, (source, target) in zip(parts, itertools.pairwise(joints), strict=True):
            for words, cost in wordings.items():
                states = [source, *(next(spare) for _ in words)]
                share = cost / len(states)  # A graph's arc cannot hold a long sentence's whole cost.
                for word, (before, after) in zip(words, itertools.pairwise(states), strict=True):
                    arcs.append(Arc(before, after, share, Kind.WORD, word))
                arcs.append(Arc(states[-1], target, share))
    return Phrases.trimmed(arcs)
