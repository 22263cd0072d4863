"""A trained recogniser: loading, saving and transcribing."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast
from weakref import WeakKeyDictionary

from recog.acoustic.model import AcousticModel
from recog.base.errors import InputError, SettingsError
from recog.base.settings import override, require
from recog.base.storage import Saved, saving
from recog.base.types import AnyPath, Array
from recog.base.version import __version__
from recog.commands import Commands
from recog.corpus import as_id
from recog.corpus.utterance import Utterance
from recog.decoding import batch
from recog.decoding.confidence import Calibration
from recog.decoding.dictation import Dictation
from recog.decoding.options import Options
from recog.decoding.recognizer import Recognizer
from recog.decoding.segmenter import BandModels
from recog.decoding.transcriber import Transcriber
from recog.frontend.audio import Source, conform, stream_audio
from recog.lm.grammar import Grammar
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.lm.ngram import NgramModel
from recog.results import Result
from recog.search.decoder import SearchSettings
from recog.search.graph import Graph
from recog.workers.executor import Threads, open_executor

if TYPE_CHECKING:
    from recog.alignment.aligned import AlignedText
    from recog.lm.lexicon.word_list import WordList

KIND, FORMAT = "model", 1
BUNDLED = Path(__file__).parent / "models" / "english"


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Immutable, so threads may share one. Get it from `Model.load` or `recog.train`."""

    acoustic: AcousticModel
    pronouncer: Pronouncer
    language: Dictation | Commands
    search: SearchSettings
    # How it was made: the recipe and the amount of data. For people; decoding reads none of it.
    history: dict[str, Any]
    # Takes the place of `acoustic` for telephone audio.
    narrowband: AcousticModel | None = None
    calibration: Calibration = field(default_factory=Calibration)

    @classmethod
    def load(cls, folder: AnyPath | None = None) -> "Model":
        """Open a model's folder, or the bundled English model."""
        saved = Saved(BUNDLED if folder is None else folder, KIND, FORMAT)
        acoustic = AcousticModel.load(saved.folder / "acoustic")
        phones = acoustic.tree.phones
        lexicon, guesser = Lexicon.load(saved.folder / "lexicon"), Guesser.load(saved.folder / "guesser")
        saved.check(set(lexicon.phones) <= set(phones), "its lexicon has phones that it lacks")
        silence_probability = saved.field("silence_probability", float)
        saved.check(0 < silence_probability < 1, "the silence probability is out of range")
        language: Dictation | Commands
        if (saved.folder / "commands").exists():
            language = Commands.load(saved.folder / "commands", acoustic.rules.grammar_search)
            saved.check(tuple(language.phones) == phones, "the grammar was compiled for another model")
        else:
            language = Dictation(Graph.load(saved.folder / "graph"), NgramModel.load(saved.folder / "lm"))
        saved.check(
            language.graph.num_states == acoustic.tree.num_states, "the graph was made for another model"
        )
        narrowband = None
        if saved.field("has_narrowband", bool):
            narrowband = AcousticModel.load(saved.folder / "narrowband")
            fits = narrowband.tree.digest() == acoustic.tree.digest()
            saved.check(fits and _timing(narrowband) == _timing(acoustic), "its parts disagree")
        return cls(
            acoustic,
            Pronouncer(phones, lexicon, guesser, silence_probability),
            language,
            saved.settings("search", SearchSettings()),
            saved.field("history", dict),
            narrowband,
            saved.settings("calibration", Calibration()) if "calibration" in saved.fields else Calibration(),
        )

    def save(self, folder: AnyPath, *, compact: bool = False) -> None:
        """Write a folder, or replace an earlier model's.

        `compact` is for shipping: it rounds emissions and n-grams to 8 bits, and the first load unpacks them.
        """
        fields = {
            "written_by": f"recog {__version__}",
            "search": asdict(self.search),
            "calibration": asdict(self.calibration),
            "silence_probability": self.pronouncer.silence_probability,
            "has_narrowband": self.narrowband is not None,
            "history": self.history,
        }
        with saving(folder, KIND, FORMAT, fields, {}) as parts:
            self.acoustic.save(parts / "acoustic", compact)
            if self.narrowband is not None:
                self.narrowband.save(parts / "narrowband", compact)
            self.pronouncer.lexicon.save(parts / "lexicon")
            self.pronouncer.guesser.save(parts / "guesser", quantised=compact)
            if isinstance(self.language, Commands):
                self.language.save(parts / "commands")
            else:
                self.language.graph.save(parts / "graph")
                self.language.lm.save(parts / "lm", quantised=compact)

    def __repr__(self) -> str:
        return f"<recog.Model of {len(self.words):,} words at {self.sample_rate} Hz>"

    @property
    def sample_rate(self) -> int:
        """The rate at which the model listens. Audio at any other is resampled."""
        return self.acoustic.cepstra.sample_rate

    @property
    def words(self) -> Sequence[str]:
        return self.language.words

    def with_lm(self, lm: AnyPath, *, graph_lm: AnyPath | None = None) -> "Model":
        """The model with another language model: an ARPA file, a compact folder or a list of words.

        With `graph_lm`, the graph is made from that smaller model and `lm` rescores its lattices.
        """
        small = None if graph_lm is None else NgramModel.load(graph_lm)
        language = Dictation.compile(NgramModel.load(lm), self.pronouncer, self.acoustic.tree, small)
        return replace(self, language=language)

    def with_grammar(self, grammar: Grammar | AnyPath) -> "Model":
        """The model listening for a grammar: a `Grammar`, its file, or the name of a ready one."""
        if isinstance(grammar, str | os.PathLike):
            grammar = Grammar.from_file(grammar)
        if not isinstance(grammar, Grammar):
            raise SettingsError(f"a {type(grammar).__name__} is not a grammar", "Make it with recog.Grammar.")
        if self.history.get("compiled") and not all(
            word in self.pronouncer.lexicon for word in grammar.words
        ):
            raise SettingsError("this model knows only its own grammar's words", "Start from the full model.")
        if (commands := self._compiled.get(grammar)) is None:
            commands = self._compiled[grammar] = Commands.compile(grammar, self.pronouncer, self.acoustic)
        return replace(self, language=commands)

    @cached_property
    def _compiled(self) -> WeakKeyDictionary[Grammar, Commands]:
        """So that switching back to a grammar costs nothing."""
        return WeakKeyDictionary()

    def with_words(self, words: "WordList", *, boost: float | None = None) -> "Model":
        """The model with more names and jargon, from a file, a list, or a mapping to pronunciations."""
        from recog.decoding.vocabulary import add_words

        if isinstance(self.language, Commands):
            raise SettingsError("this model's grammar is already compiled", "Add words before the grammar.")
        language, pronouncer = add_words(self.language, self.pronouncer, self.acoustic, words, boost)
        return replace(self, language=language, pronouncer=pronouncer)

    def transcribe(
        self, audio: Source | Array, sample_rate: int | None = None, *, jobs: int | None = 1, **options: Any
    ) -> Result:
        """A file, or an array at `sample_rate`. The options are `grammar` and the fields of `Options`."""
        transcriber = self._transcriber(options)
        chunks = self._chunks(audio, sample_rate, transcriber.options.channel)
        recording = transcriber.recording(_name_of(audio), chunks)
        (result,) = batch.whole(batch.parts_of(transcriber, recording, Threads(jobs)))
        return cast(Result, result)

    def transcribe_all(
        self, utterances: Iterable[Utterance | AnyPath], **options: Any
    ) -> Iterator[Result | InputError]:
        """For each utterance or audio file in turn, its result or why it could not be read.

        Short utterances of one speaker are normalised, and perhaps adapted, together. The work goes to
        `jobs` threads, by default one a core, or to the Dask cluster whose address is `scheduler`.
        """
        return batch.whole(self.transcribe_parts(utterances, **options))

    def transcribe_parts(
        self,
        utterances: Iterable[Utterance | AnyPath],
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        **options: Any,
    ) -> Iterator[Result | InputError]:
        """As `transcribe_all`, but a long recording comes in parts, of which only the last is `finished`."""
        listed = [utterances] if isinstance(utterances, str | os.PathLike) else utterances
        given = [u if isinstance(u, Utterance) else Utterance(as_id(Path(u).stem), Path(u)) for u in listed]
        return batch.transcribe_parts(self._transcriber(options), given, open_executor(jobs, scheduler))

    def recognizer(
        self, sample_rate: int = 16000, *, pause_seconds: float | None = None, **options: Any
    ) -> Recognizer:
        """A recogniser for one stream of live audio. The options are those of `transcribe`."""
        return Recognizer(self._transcriber, options, sample_rate, pause_seconds)

    def align(
        self, audio: Source | Array, text: str, sample_rate: int | None = None, *, channel: int | None = None
    ) -> "AlignedText":
        """When each word and phone of an ordinary punctuated text is spoken."""
        from recog.alignment import align_text

        bands, chunks = BandModels(self.acoustic, self.narrowband), self._chunks(audio, sample_rate, channel)
        return align_text(bands, self.pronouncer, _name_of(audio), chunks, text)

    def _chunks(self, audio: Source | Array, sample_rate: int | None, channel: int | None) -> Iterable[Array]:
        """At the model's rate."""
        if isinstance(audio, str | os.PathLike) or hasattr(audio, "read"):
            if sample_rate is not None:
                raise SettingsError("a file has its own sample rate", "Give sample_rate only with an array.")
            return stream_audio(cast(Source, audio), self.sample_rate, channel=channel)
        if sample_rate is None:
            raise SettingsError("samples need their rate", "Give sample_rate, in hertz.")
        return [conform(audio, sample_rate, self.sample_rate, channel)]

    def _transcriber(self, options: dict[str, Any]) -> Transcriber:
        chosen = override(Options(), {name: value for name, value in options.items() if name != "grammar"})
        task = (
            self.language
            if options.get("grammar") is None
            else self.with_grammar(options["grammar"]).language
        )
        require(
            chosen.threshold is None or isinstance(task, Commands), "a threshold needs a grammar or keywords"
        )
        # A grammar's confidences have their own source, which needs no calibration.
        calibration = Calibration() if isinstance(task, Commands) else self.calibration
        bands = BandModels(self.acoustic, self.narrowband)
        return Transcriber(bands, self.pronouncer, task, self.search, calibration, chosen)


def _name_of(audio: Source | Array) -> str:
    if not isinstance(audio, str | os.PathLike):
        return "audio"
    return "stdin" if os.fspath(audio) == "-" else as_id(Path(audio).stem)


def _timing(model: AcousticModel) -> tuple[int, ...]:
    cepstra = model.cepstra
    return cepstra.sample_rate, cepstra.window_samples, cepstra.shift_samples, model.subsampling
