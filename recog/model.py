"""A trained recogniser: loading, saving and transcribing."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from recog import __version__
from recog.acoustic.model import AcousticModel
from recog.base.errors import InputError, SettingsError
from recog.base.settings import override
from recog.base.storage import Saved, saving
from recog.base.types import AnyPath, Array
from recog.decoding import batch
from recog.decoding.confidence import Calibration
from recog.decoding.language import Language
from recog.decoding.listening import Ears
from recog.decoding.options import Options
from recog.decoding.recognizer import PAUSE_SECONDS, Recognizer
from recog.decoding.results import Result
from recog.decoding.transcriber import Transcriber
from recog.frontend.audio import Source, conform, stream_audio
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon
from recog.lm.ngram import NgramModel
from recog.search.decoder import SearchSettings
from recog.search.graph import Graph
from recog.training.corpus import Utterance, as_id
from recog.training.executor import Threads
from recog.training.pronouncer import Pronouncer

KIND, FORMAT = "model", 1
BUNDLED = Path(__file__).parent / "models" / "english"


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Immutable, so threads may share one. Get it from `Model.load` or `recog.train`."""

    acoustic: AcousticModel
    pronouncer: Pronouncer
    language: Language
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
        graph = Graph.load(saved.folder / "graph")
        saved.check(graph.num_states == acoustic.tree.num_states, "the graph was made for another model")
        narrowband = None
        if saved.field("has_narrowband", bool):
            narrowband = AcousticModel.load(saved.folder / "narrowband")
            fits = narrowband.tree.digest() == acoustic.tree.digest()
            saved.check(
                fits and narrowband.cepstra.sample_rate == acoustic.cepstra.sample_rate, "its parts disagree"
            )
        return cls(
            acoustic,
            Pronouncer(phones, lexicon, guesser, silence_probability),
            Language(graph, NgramModel.load(saved.folder / "lm")),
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
        return self.language.graph.words

    def with_lm(self, lm: AnyPath, *, graph_lm: AnyPath | None = None) -> "Model":
        """The model with another language model: an ARPA file, a compact folder or a list of words.

        With `graph_lm`, the graph is made from that smaller model and `lm` rescores its lattices.
        """
        small = None if graph_lm is None else NgramModel.load(graph_lm)
        language = Language.compile(NgramModel.load(lm), self.pronouncer, self.acoustic.tree, small)
        return replace(self, language=language)

    def transcribe(
        self, audio: Source | Array, sample_rate: int | None = None, *, jobs: int | None = 1, **options: Any
    ) -> Result:
        """Transcribe a file, or an array of samples at `sample_rate`. For the options, see `Options`."""
        transcriber = self._transcriber(options)
        name = as_id(Path(audio).stem) if isinstance(audio, str | os.PathLike) else "audio"
        recording = transcriber.recording(name, self._chunks(audio, sample_rate, transcriber.options.channel))
        (result,) = batch.whole(batch.parts_of(transcriber, recording, Threads(jobs)))
        return cast(Result, result)

    def transcribe_all(
        self, utterances: Iterable[Utterance | AnyPath], *, jobs: int | None = None, **options: Any
    ) -> Iterator[Result | InputError]:
        """For each utterance or audio file in turn, its result or why it could not be read.

        Short utterances of one speaker are normalised, and perhaps adapted, together.
        """
        return batch.whole(self.transcribe_parts(utterances, jobs=jobs, **options))

    def transcribe_parts(
        self, utterances: Iterable[Utterance | AnyPath], *, jobs: int | None = None, **options: Any
    ) -> Iterator[Result | InputError]:
        """As `transcribe_all`, but a long recording comes in parts, of which only the last is `finished`."""
        listed = [utterances] if isinstance(utterances, str | os.PathLike) else utterances
        given = [u if isinstance(u, Utterance) else Utterance(as_id(Path(u).stem), Path(u)) for u in listed]
        return batch.transcribe_parts(self._transcriber(options), given, Threads(jobs))

    def recognizer(
        self, sample_rate: int = 16000, *, pause_seconds: float = PAUSE_SECONDS, **options: Any
    ) -> Recognizer:
        """A recogniser for one stream of live audio. The options are those of `transcribe`."""
        return Recognizer(self._transcriber, options, sample_rate, pause_seconds)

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
        ears = Ears(self.acoustic, self.narrowband)
        chosen = override(Options(), options)
        return Transcriber(ears, self.pronouncer, self.language, self.search, self.calibration, chosen)
