"""A trained recogniser: loading, saving and transcribing."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast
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
from recog.decoding.options import OptionKeywords, Options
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

KIND, FORMAT = "model", 2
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
        """Those that it can recognise."""
        return self.language.words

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
            A grammar, its file, or the name of a ready one such as "digits".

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
        **options: Unpack[OptionKeywords],
    ) -> Recognizer:
        """A recogniser for one stream of live audio. Any number of them may share the model.

        Parameters
        ----------
        sample_rate : int
            Of the stream, in hertz.
        pause_seconds : float, optional
            A pause this long, from 0.1 to 30, ends a segment. By default the model's own, usually 0.5.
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
        return Recognizer(self._transcriber, options, sample_rate, pause_seconds)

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
        task = self.language if grammar is None else self.with_grammar(grammar).language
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
