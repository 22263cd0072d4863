"""What to listen for, as the command line and the server name it: by files."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from recog.lm.grammar import Grammar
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

    @property
    def paths(self) -> list[Path]:
        """Those that are named, but for the model's."""
        named = *self.grammars, self.keywords, *self.lists.values(), self.words, self.lm, self.graph_lm
        return [path for path in named if path]

    def load(self) -> Model:
        return self.applied_to(Model.load(self.model))

    def applied_to(self, model: Model, note_read: Callable[[Iterable[Path]], None] = lambda _: None) -> Model:
        """`model` is the one that `self.model` names. `note_read` is told of a grammar's imports too."""

        def read(path: Path) -> Grammar:
            library()  # Without pynini, that is the thing to say, whatever else a small install lacks.
            grammar = Grammar.from_file(path, lists=self.lists)
            note_read(grammar.files)
            return grammar

        if self.words and (self.grammars or self.keywords or self.lists or self.lm or self.wake):
            from recog.decoding.vocabulary import add_pronunciations

            model = replace(model, pronouncer=add_pronunciations(model.pronouncer, self.words))
        if self.wake:
            model = model.with_wake(self.wake)
        if self.keywords:
            from recog.decoding.vocabulary import listed_keywords

            if listed := listed_keywords(self.keywords, model.pronouncer):
                return replace(model, pronouncer=listed[1]).with_grammar(Grammar.keywords(listed[0]))
            return model.with_grammar(Grammar.keywords(read(self.keywords)))
        if len(self.grammars) > 1:
            return model.with_grammars({path.stem: read(path) for path in self.grammars})
        if self.grammars:
            if (name := str(self.grammars[0])) not in model.grammars:
                return model.with_grammar(read(self.grammars[0]))
            model = model.with_grammar(name)
        if self.grammars or self.lists:
            return model.with_lists(self.lists) if self.lists else model
        if self.lm:
            model = model.with_lm(self.lm, graph_lm=self.graph_lm)
        return model.with_words(self.words) if self.words else model
