"""What to listen for, as the command line and the server name it: by files."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from recog.base.text import read_text
from recog.lm.grammar import Grammar
from recog.lm.grammar.imports import listed_phrases
from recog.model import Model
from recog.search.graph.fst import library


@dataclass(frozen=True)
class TaskFiles:
    """At most one of `grammars`, `keywords` and `lm` is given."""

    model: Path | None = None
    # Files, ready grammars, or the model's own. The first is listened for. Several are kept by name.
    grammars: tuple[Path, ...] = ()
    keywords: Path | None = None
    lists: Mapping[str, Path] = field(default_factory=dict)
    words: Path | None = None
    lm: Path | None = None
    graph_lm: Path | None = None
    wake: tuple[str, ...] = ()

    def load(self) -> Model:
        return self.applied_to(Model.load(self.model))

    def applied_to(self, model: Model) -> Model:
        """`model` must be the one that `self.model` names. Only the other files are read."""
        has_grammar = bool(self.grammars or self.keywords)
        if self.words and (has_grammar or self.lm or self.wake):
            from recog.decoding.vocabulary import add_pronunciations

            model = replace(model, pronouncer=add_pronunciations(model.pronouncer, self.words))
        if self.wake:
            model = model.with_wake(self.wake)
        if self.keywords:
            return model.with_grammar(Grammar.keywords(self._grammar(self.keywords)))
        if len(self.grammars) > 1:
            return model.with_grammars({path.stem: self._grammar(path) for path in self.grammars})
        if self.grammars:
            (path,) = self.grammars
            return model.with_grammar(str(path) if str(path) in model.grammars else self._grammar(path))
        if self.lm:
            model = model.with_lm(self.lm, graph_lm=self.graph_lm)
        return model.with_words(self.words) if self.words else model

    def _grammar(self, path: Path) -> Grammar:
        library()  # Without pynini, that is the thing to say, whatever else a small install lacks.
        lists = {name: listed_phrases(read_text(file), file) for name, file in self.lists.items()}
        return Grammar.from_file(path, lists=lists)
