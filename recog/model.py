"""A trained recogniser: loading, saving and transcribing."""

import functools
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar, Unpack, cast

from recog.acoustic.model import AcousticModel
from recog.base.errors import InputError, SettingsError
from recog.base.recent import Recent
from recog.base.settings import override, require
from recog.base.storage import Saved, saving
from recog.base.text import list_some
from recog.base.types import AnyPath, Array
from recog.base.version import __version__
from recog.commands import Commands
from recog.commands.wake import Wake, wake_grammar
from recog.corpus import as_id
from recog.corpus.utterance import Utterance
from recog.decoding import batch
from recog.decoding.confidence import Calibration
from recog.decoding.dictation import Dictation
from recog.decoding.options import OptionKeywords, Options
from recog.decoding.recognizer import Recognizer
from recog.decoding.segmenter import BandModels
from recog.decoding.transcriber import Transcriber
from recog.decoding.waking import Waker
from recog.frontend.audio import Source, conform, stream_audio
from recog.lm.grammar import Grammar
from recog.lm.grammar.lists import Lists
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

T = TypeVar("T")

KIND, FORMAT = "model", 2
BUNDLED = Path(__file__).parent / "models" / "english"

# How many compiled grammars a model remembers, and as many sets of options.
_REMEMBERED = 32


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
    # Grammars that are compiled already, by the names that `grammar=` takes.
    grammars: Mapping[str, Commands] = field(default_factory=dict)
    # The phrases that live recognition waits for.
    wake: Commands | None = None

    @classmethod
    def load(cls, folder: AnyPath | None = None) -> "Model":
        """Open a model's folder, or the bundled English model.

        Raises
        ------
        ModelError
            If the folder is no model, is damaged, or comes from a later release.

        Examples
        --------
        >>> recog.Model.load().sample_rate
        16000
        """
        saved = Saved(BUNDLED if folder is None else folder, KIND, FORMAT)
        acoustic = AcousticModel.load(saved.folder / "acoustic")
        phones = acoustic.tree.phones
        lexicon, guesser = Lexicon.load(saved.folder / "lexicon"), Guesser.load(saved.folder / "guesser")
        saved.check(set(lexicon.phones) <= set(phones), "its lexicon has phones that it lacks")
        silence_probability = saved.field("silence_probability", float)
        saved.check(0 < silence_probability < 1, "the silence probability is out of range")

        @functools.cache
        def commands(part: str) -> Commands:
            loaded = Commands.load(saved.folder / part, acoustic.rules.grammar_search)
            fits = tuple(loaded.phones) == phones and loaded.graph.num_states == acoustic.tree.num_states
            saved.check(fits, "the grammar was compiled for another model")
            return loaded

        language: Dictation | Commands
        if (saved.folder / "commands").exists():
            language = commands("commands")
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
        grammars = saved.field("grammars", dict) if "grammars" in saved.fields else {}
        saved.check(all(type(each) is int for each in grammars.values()), "its grammars are not numbered")
        wake = commands("wake") if saved.fields.get("has_wake") else None
        saved.check(wake is None or not wake.needs_whole_sentences, "its wake phrases are not keywords")
        return cls(
            acoustic,
            Pronouncer(phones, lexicon, guesser, silence_probability),
            language,
            saved.settings("search", SearchSettings()),
            saved.field("history", dict),
            narrowband,
            saved.settings("calibration", Calibration()) if "calibration" in saved.fields else Calibration(),
            {name: commands(_grammar_part(number)) for name, number in grammars.items()},
            wake,
        )

    def save(self, folder: AnyPath, *, compact: bool = False) -> None:
        """Write a folder, whole or not at all.

        Parameters
        ----------
        folder : path
            New, empty, or an earlier model's, which is replaced.
        compact : bool
            For shipping: round emissions and n-grams to 8 bits. The first load unpacks them.

        Raises
        ------
        OutputError
            If the folder holds anything else, or cannot be written.
        """
        tasks = list(dict.fromkeys([self.language, *self.grammars.values()]))
        fields = {
            "written_by": f"recog {__version__}",
            "search": asdict(self.search),
            "calibration": asdict(self.calibration),
            "silence_probability": self.pronouncer.silence_probability,
            "has_narrowband": self.narrowband is not None,
            "has_wake": self.wake is not None,
            "grammars": {name: tasks.index(each) for name, each in self.grammars.items()},
            "history": self.history,
        }
        with saving(folder, KIND, FORMAT, fields, {}) as parts:
            self.acoustic.save(parts / "acoustic", compact)
            if self.narrowband is not None:
                self.narrowband.save(parts / "narrowband", compact)
            self.pronouncer.lexicon.save(parts / "lexicon")
            self.pronouncer.guesser.save(parts / "guesser", quantised=compact)
            for number, task in enumerate(tasks):
                if isinstance(task, Commands):
                    task.save(parts / _grammar_part(number), compact)
                else:
                    task.graph.save(parts / "graph")
                    task.lm.save(parts / "lm", quantised=compact)
            if self.wake is not None:
                self.wake.save(parts / "wake")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_recent"}

    def __repr__(self) -> str:
        return f"<recog.Model of {len(self.words):,} words at {self.sample_rate} Hz>"

    @property
    def sample_rate(self) -> int:
        """The rate at which the model listens. Audio at any other is resampled."""
        return self.acoustic.cepstra.sample_rate

    @property
    def words(self) -> Sequence[str]:
        """Those that it can recognise."""
        return self.language.words

    @property
    def wake_phrases(self) -> tuple[str, ...]:
        """Those that a recogniser waits for."""
        return () if self.wake is None else self._wake(self.wake).phrases

    def with_lm(self, lm: AnyPath, *, graph_lm: AnyPath | None = None) -> "Model":
        """A copy of the model with another language model. Its graph is compiled once, and then cached.

        Parameters
        ----------
        lm : path
            An ARPA file, a compact folder or a list of words.
        graph_lm : path, optional
            A smaller model from which to make the graph. `lm` then rescores its lattices.

        Raises
        ------
        InputError
            If a file is missing or malformed.

        Examples
        --------
        >>> legal = model.with_lm("legal.arpa")  # doctest: +SKIP
        """
        small = None if graph_lm is None else NgramModel.load(graph_lm)
        language = Dictation.compile(NgramModel.load(lm), self.pronouncer, self.acoustic.tree, small)
        return replace(self, language=language)

    def with_grammar(self, grammar: Grammar | AnyPath) -> "Model":
        """A copy of the model that listens for a grammar, and rejects other speech.

        Parameters
        ----------
        grammar : Grammar, path or str
            A grammar, its file, or a name: one of the model's `grammars`, or a ready one such as "digits".

        Raises
        ------
        InputError
            If the file is missing or malformed, or the grammar is too large.
        SettingsError
            If the model came from `recog compile`, and the grammar has other words than its own.

        Examples
        --------
        >>> sorted(model.with_grammar(recog.Grammar.from_phrases(["go", "stop"])).words)
        ['go', 'stop']
        """
        return replace(self, language=self._commands(grammar))

    def with_grammars(self, grammars: Mapping[str, Grammar | AnyPath]) -> "Model":
        """A copy of the model that listens for the first of these, and can switch to any by its name.

        They are saved with it, and then need no pynini.

        Examples
        --------
        >>> both = model.with_grammars({"number": "digits", "go": recog.Grammar.from_phrases(["go"])})
        >>> both.with_grammar("go").words
        ('go',)
        """
        require(grammars and all(isinstance(name, str) for name in grammars), "give each grammar a name")
        compiled = {name: self._commands(grammar) for name, grammar in grammars.items()}
        return replace(self, language=next(iter(compiled.values())), grammars=compiled)

    def with_lists(self, lists: Lists) -> "Model":
        """A copy of the model with other phrases in some lists of its grammars. This needs no pynini.

        Parameters
        ----------
        lists : mapping
            From a list's name to its phrases, or to the `Path` of a file with one on each line.

        Raises
        ------
        SettingsError
            If no grammar of the model has such a list.

        Examples
        --------
        >>> calls = recog.Grammar.from_jsgf("public <call> = call <name>;", lists={"name": ["ada"]})
        >>> sorted(model.with_grammar(calls).with_lists({"name": ["alan"]}).words)
        ['alan', 'call']
        """
        tasks = {
            task: task for task in (self.language, *self.grammars.values()) if isinstance(task, Commands)
        }
        known = sorted({name for task in tasks for name in task.list_names})
        if unknown := [name for name in lists if name not in known]:
            remedy = f"It has: {list_some(known)}." if known else "Give it a grammar that has."
            raise SettingsError(f"the model has no list called '{unknown[0]}'", remedy)
        for task in tasks:
            if own := {name: phrases for name, phrases in lists.items() if name in task.list_names}:
                tasks[task] = task.with_lists(own, self.pronouncer, self.acoustic)
        language = tasks[self.language] if isinstance(self.language, Commands) else self.language
        return replace(
            self, language=language, grammars={name: tasks[task] for name, task in self.grammars.items()}
        )

    def with_wake(self, phrases: str | Iterable[str]) -> "Model":
        """A copy of the model whose recognisers take only what follows one of these phrases.

        Examples
        --------
        >>> model.with_wake("hey computer").wake_phrases
        ('hey computer',)
        """
        return replace(self, wake=self._commands(wake_grammar(phrases)))

    def with_words(self, words: "WordList", *, boost: float | None = None) -> "Model":
        """A copy of the model that also knows some names and jargon, and favours them.

        Parameters
        ----------
        words : path, iterable of str, or mapping
            A file or list with a word or name on each line, or a mapping from each to its phones or boost.
            Pronunciations that are not given are guessed.
        boost : float, optional
            The natural log of the factor on the probability of each word that has no boost of its own.
            By default up to 6, and less for long lists and common words.

        Raises
        ------
        InputError
            If a line is malformed, or a word cannot be pronounced.
        SettingsError
            If the boost is out of range, or the model has a grammar.

        Examples
        --------
        >>> "Siobhan" in model.with_words({"Siobhan": "SH AH V AO N"}).words
        True
        """
        from recog.decoding.vocabulary import add_words

        if isinstance(self.language, Commands):
            raise SettingsError("this model's grammar is already compiled", "Add words before the grammar.")
        language, pronouncer = add_words(self.language, self.pronouncer, self.acoustic, words, boost)
        return replace(self, language=language, pronouncer=pronouncer)

    def transcribe(
        self,
        audio: Source | Array,
        sample_rate: int | None = None,
        *,
        jobs: int | None = 1,
        **options: Unpack[OptionKeywords],
    ) -> Result:
        """Recognise the speech in one recording, of any length.

        Parameters
        ----------
        audio : path, binary file or array
            A file in any common format, or integer or float samples, [sample] or [sample, channel].
        sample_rate : int, optional
            In hertz. An array needs it, and a file has its own.
        jobs : int or None
            The threads among which a long recording is shared. None is one a core.
        grammar : Grammar, path or str, optional
            Listen for this, as `with_grammar` does.
        threshold : float, optional
            The least confidence, from 0 to 1, at which a command or a keyword is accepted.
        preset : {"balanced", "fast", "accurate"}
            How much work to do.
        adapt : bool, optional
            Whether to fit the model to each voice and search again. By default the preset decides.
        adapt_with : sequence of str, optional
            Adapt by just these of "vtln", "cmllr" and "mllr".
        beam, max_active, lm_weight, word_penalty : number, optional
            In place of the model's and the preset's. See `recog.search.decoder.SearchSettings`.
        alternatives : int
            How many of the best sentences each segment lists.
        lattices : bool
            Whether the result keeps its lattices.
        digits : bool
            Whether to write English numbers as digits.
        channel : int, optional
            The one channel to use, counted from 0. By default all are mixed.

        Returns
        -------
        Result
            A segment for each stretch of speech. Silence and rejected speech give none.

        Raises
        ------
        InputError
            If the audio cannot be read, or holds NaN or infinity.
        SettingsError
            If an option is unknown or out of range.

        Examples
        --------
        >>> model = recog.Model.load()
        >>> [word.word for word in model.transcribe("docs/demo.flac").words[:3]]
        ['the', 'children', 'walked']
        """
        transcriber = self._transcriber(options)
        chunks = self._chunks(audio, sample_rate, transcriber.options.channel)
        recording = transcriber.recording(_name_of(audio), chunks)
        (result,) = batch.whole(batch.parts_of(transcriber, recording, Threads(jobs)))
        return cast(Result, result)

    def transcribe_all(
        self,
        utterances: Iterable[Utterance | AnyPath],
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        **options: Unpack[OptionKeywords],
    ) -> Iterator[Result | InputError]:
        """Recognise many recordings side by side.

        Parameters
        ----------
        utterances : iterable of path or Utterance
            Audio files, or what `read_corpus` gives. Short utterances of one speaker are normalised, and
            perhaps adapted, together.
        jobs : int, optional
            The number of threads. By default, one a core.
        scheduler : str, optional
            The address of a Dask cluster to do the work.
        **options
            As for `transcribe`.

        Yields
        ------
        Result or InputError
            For each recording in turn, its result or why it could not be read.

        Raises
        ------
        SettingsError
            If an option is unknown or out of range.

        Examples
        --------
        >>> [type(each).__name__ for each in model.transcribe_all(["docs/demo.flac", "missing.wav"])]
        ['Result', 'InputError']
        """
        return batch.whole(self.transcribe_parts(utterances, jobs=jobs, scheduler=scheduler, **options))

    def transcribe_parts(
        self,
        utterances: Iterable[Utterance | AnyPath],
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        **options: Unpack[OptionKeywords],
    ) -> Iterator[Result | InputError]:
        """As `transcribe_all`, but a long recording comes in parts, of which only the last is `finished`."""
        listed = [utterances] if isinstance(utterances, str | os.PathLike) else utterances
        given = [u if isinstance(u, Utterance) else Utterance(as_id(Path(u).stem), Path(u)) for u in listed]
        return batch.transcribe_parts(self._transcriber(options), given, open_executor(jobs, scheduler))

    def recognizer(
        self,
        sample_rate: int = 16000,
        *,
        pause_seconds: float | None = None,
        wake: str | Iterable[str] | Literal[False] | None = None,
        wake_threshold: float | None = None,
        wake_timeout: float | None = None,
        **options: Unpack[OptionKeywords],
    ) -> Recognizer:
        """A recogniser for one stream of live audio. Any number of them may share the model.

        Parameters
        ----------
        sample_rate : int
            Of the stream, in hertz.
        pause_seconds : float, optional
            A pause this long, from 0.1 to 30, ends a segment. By default the model's own, usually 0.5.
        wake : str, list of str or False, optional
            Take only what follows one of these phrases. By default the model's `wake_phrases`, if it has any.
        wake_threshold : float, optional
            The least confidence, from 0 to 1, at which a wake phrase is accepted.
        wake_timeout : float, optional
            Speech must begin within so many seconds of the phrase. By default the model's own, usually 5.
        **options
            As for `transcribe`, but without adaptation.

        Raises
        ------
        SettingsError
            If an option is unknown or out of range, or asks for adaptation.

        Examples
        --------
        >>> samples, rate = soundfile.read("docs/demo.flac")
        >>> recognizer = model.recognizer(rate)
        >>> segments = recognizer.accept(samples) + recognizer.finish()
        >>> segments[0].words[1].word
        'children'
        """
        keywords = (
            self.wake if wake is None else None if wake is False else self._commands(wake_grammar(wake))
        )
        if keywords is None:
            require(wake_threshold is None and wake_timeout is None, "there is no wake phrase to wait for")
            return Recognizer(self._transcriber, options, sample_rate, pause_seconds)
        spotter = self._task_transcriber(keywords, override(Options(), {"threshold": wake_threshold}))
        waker = Waker(spotter, self._wake(keywords).gate, wake_timeout)
        return Recognizer(self._transcriber, options, sample_rate, pause_seconds, waker)

    def align(
        self, audio: Source | Array, text: str, sample_rate: int | None = None, *, channel: int | None = None
    ) -> "AlignedText":
        """Find when each word and phone of a text is spoken.

        Parameters
        ----------
        audio, sample_rate, channel
            As for `transcribe`.
        text : str
            Ordinary text, with punctuation and numbers. It may have passages that the audio lacks, and the
            other way round.

        Returns
        -------
        AlignedText
            Every word as it is written. One that was not found has no times.

        Raises
        ------
        InputError
            If the audio cannot be read, or too little of the text is found in it.

        Examples
        --------
        >>> aligned = model.align("docs/demo.flac", "The children walked down to the river in the morning.")
        >>> [each.phone for each in aligned.words[3].phones]
        ['D', 'AW', 'N']
        """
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

    def _transcriber(self, options: OptionKeywords) -> Transcriber:
        chosen = override(Options(), {name: value for name, value in options.items() if name != "grammar"})
        grammar = options.get("grammar")
        return self._task_transcriber(self.language if grammar is None else self._commands(grammar), chosen)

    def _task_transcriber(self, task: Dictation | Commands, chosen: Options) -> Transcriber:
        require(
            chosen.threshold is None or isinstance(task, Commands), "a threshold needs a grammar or keywords"
        )
        # A grammar's confidences have their own source, which needs no calibration.
        calibration = Calibration() if isinstance(task, Commands) else self.calibration
        bands = BandModels(self.acoustic, self.narrowband)
        make = functools.partial(Transcriber, bands, self.pronouncer, task, self.search, calibration, chosen)
        return self._remembered("transcribers", (task, chosen), make)

    def _commands(self, grammar: Grammar | AnyPath) -> Commands:
        if isinstance(grammar, str) and grammar in self.grammars:
            return self.grammars[grammar]
        read = Grammar.from_file(grammar) if isinstance(grammar, str | os.PathLike) else grammar
        if not isinstance(read, Grammar):
            raise SettingsError(f"a {type(read).__name__} is not a grammar", "Make it with recog.Grammar.")
        if self.history.get("compiled") and not all(word in self.pronouncer.lexicon for word in read.words):
            raise SettingsError("this model knows only its own grammar's words", "Start from the full model.")
        dictation = self.language if isinstance(self.language, Dictation) else self.language.dictation
        make = functools.partial(Commands.compile, read, self.pronouncer, self.acoustic, dictation)
        return self._remembered("grammars", _content(read), make)

    def _wake(self, keywords: Commands) -> Wake:
        return self._remembered("wakes", keywords, lambda: Wake(keywords, self.acoustic))

    def _remembered(self, kind: str, key: Hashable, make: Callable[[], T]) -> T:
        """So that a new stream, or switching back to a grammar, costs next to nothing."""
        return vars(self).setdefault("_recent", {}).setdefault(kind, Recent(_REMEMBERED)).get(key, make)


def _content(grammar: Grammar) -> Hashable:
    """Equal for grammars that compile alike."""
    phrases = grammar.phrases
    lists = tuple((name, each.arcs) for name, each in phrases.lists.items())
    return phrases.arcs, lists, phrases.is_weighted, grammar.is_keywords


def _grammar_part(number: int) -> str:
    """The folder of a model's task, which is number 0, or of a further grammar."""
    return f"commands_{number}" if number else "commands"


def _name_of(audio: Source | Array) -> str:
    if not isinstance(audio, str | os.PathLike):
        return "audio"
    return "stdin" if os.fspath(audio) == "-" else as_id(Path(audio).stem)


def _timing(model: AcousticModel) -> tuple[int, ...]:
    cepstra = model.cepstra
    return cepstra.sample_rate, cepstra.window_samples, cepstra.shift_samples, model.subsampling
