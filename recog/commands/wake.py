"""Wake phrases: keywords that are few and fixed, so that a gate can watch for them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from recog.acoustic.model import AcousticModel
from recog.base.errors import SettingsError
from recog.commands.commands import Commands
from recog.decoding.gate import Gate
from recog.lm.grammar import Grammar
from recog.lm.grammar.phrases import FINAL, START, Kind
from recog.search.aligner import TranscriptGraph


def wake_grammar(phrases: str | Iterable[str]) -> Grammar:
    listed = list(phrases) if isinstance(phrases, Iterable) and not isinstance(phrases, str) else [phrases]
    if not listed or not all(isinstance(each, str) and any(map(str.isalnum, each)) for each in listed):
        raise SettingsError(
            "a wake phrase must be text with a word in it", 'Give one such as "hey computer".'
        )
    return Grammar.keywords(listed)


@dataclass(frozen=True, eq=False)
class Wake:
    keywords: Commands  # of `wake_grammar`
    acoustic: AcousticModel

    @cached_property
    def phrases(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(" ".join(words) for words in self._sentences(START)))

    @cached_property
    def gate(self) -> Gate:
        lexicon, number = self.keywords.lexicon, self.keywords.phones.index
        graphs = [
            TranscriptGraph.build(
                [[(tuple(map(number, phones)), p) for phones, p in lexicon[word]] for word in words]
            )
            for words in self._sentences(START)
        ]
        return Gate.of(self.acoustic, graphs, self.keywords.background_states)

    def _sentences(self, state: int) -> Iterator[tuple[str, ...]]:
        if state == FINAL:
            yield ()
        for arc in self.keywords.phrases.arcs:
            if arc.source == state:
                word = (arc.text,) if arc.kind == Kind.WORD else ()
                yield from (word + rest for rest in self._sentences(arc.target))
