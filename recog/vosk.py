"""Vosk's Python interface, so that a program moves over by changing its import and its model's path.

The methods keep Vosk's names, and return JSON text of the same shape.
"""

import enum
import json
import logging
import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import IO, Any, NoReturn

import numpy as np

from recog import model as models
from recog.base.errors import SettingsError
from recog.base.text import fold, list_some
from recog.base.types import AnyPath, Array
from recog.decoding.events import Event
from recog.frontend.audio import Conformer
from recog.lm.grammar import Grammar
from recog.results import results, subtitles

__all__ = [
    "BatchModel",
    "BatchRecognizer",
    "EndpointerMode",
    "GpuInit",
    "GpuThreadInit",
    "KaldiRecognizer",
    "Model",
    "Processor",
    "SetLogLevel",
    "SpkModel",
    "list_languages",
    "list_models",
]

log = logging.getLogger(__name__)

_UNKNOWN = "[unk]"
_QUIET_SECONDS = 5.0  # Vosk's default for t_start_max
# A longer entry in a phrase list is a list of words, each of which is sought by itself.
_LONGEST_PHRASE_WORDS = 4
# Partial words are judged again after so long, or after this share of the audio that must be searched.
_JUDGING_SECONDS, _JUDGING_SHARE = 0.25, 0.125
_LEVEL_SECONDS, _SPEECH_RANGE_DB, _LEAST_UNKNOWN_SECONDS = 0.01, 25.0, 0.2


class EndpointerMode(enum.Enum):
    DEFAULT, SHORT, LONG, VERY_LONG = range(4)


_PAUSE_SCALES = {
    EndpointerMode.DEFAULT: 1.0,
    EndpointerMode.SHORT: 0.75,
    EndpointerMode.LONG: 1.5,
    EndpointerMode.VERY_LONG: 4.0,
}


def SetLogLevel(level: int) -> None:
    """Below 0, only errors are logged."""
    logging.getLogger("recog").setLevel(logging.ERROR if level < 0 else logging.INFO)


def GpuInit() -> None:
    """Does nothing, as in a build of Vosk for the CPU."""


GpuThreadInit = GpuInit


class SpkModel:
    """Refused: recog does not identify speakers."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        raise SettingsError("recog does not identify speakers", "Remove the speaker model.")


class BatchModel:
    """Refused: `recog.Model.transcribe_all` decodes batches."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        raise SettingsError("recog has no batches on the GPU", "Use recog.Model.transcribe_all.")


class BatchRecognizer(BatchModel):
    """Refused, as `BatchModel` is."""


class Processor:
    """Refused: the option `digits` writes numerals."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        raise SettingsError("recog does not run Vosk's text processors", "For numerals, use digits=True.")


def list_models() -> NoReturn:
    """Refused: there are no models to download."""
    raise SettingsError("recog has no models to download", "Use Model() for English, or train your own.")


def list_languages() -> NoReturn:
    """Refused, as `list_models` is."""
    list_models()


class Model:
    """A recog model's folder. With no path, or an English `lang` or `model_name`, it is the bundled model."""

    def __init__(
        self, model_path: AnyPath | None = None, model_name: str | None = None, lang: str | None = None
    ) -> None:
        wanted = model_name or lang or "en"
        if model_path is None and "en" not in re.split("[-_]", wanted.lower()):
            raise SettingsError(f"recog has no model for '{wanted}'", "Train one, and give its folder.")
        self._model = models.Model.load(model_path)

    def vosk_model_find_word(self, word: str) -> int:
        """The word's number, from 1, or else -1."""
        return self._numbers.get(fold(word), -1)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {fold(word): number for number, word in enumerate(self._model.words, 1)}


class KaldiRecognizer:
    """`grammar` is a JSON list of phrases, whose words may then come in any order."""

    def __init__(self, model: Model, sample_rate: float, grammar: str | None = None) -> None:
        self._model, self._sample_rate = model._model, round(sample_rate)
        self._recognizer = self._model.recognizer(self._sample_rate)
        self._usual_pause_seconds = self._recognizer.pause_seconds
        self._conformer = Conformer(self._sample_rate, self._sample_rate)
        self._ready: list[results.Segment] = []
        self._has_ended = self._with_words = self._with_partial_words = self._with_unknown = False
        self._max_alternatives = 0
        self._phrases: _PhraseList | None = None
        self._quiet_seconds, self._longest_seconds = _QUIET_SECONDS, math.inf
        self._endpoint_seconds = 0.0
        self._speech_seconds: float | None = None  # when the segment under way first had words
        # The audio that no result has covered yet, and what was last made of it for a partial result.
        self._audio: list[Array] = []
        self._first_sample = 0
        self._judged: tuple[float, list[results.Word]] = -math.inf, []
        if grammar is not None:
            self.SetGrammar(grammar)

    def SetGrammar(self, grammar: str) -> None:
        """With "[unk]" in the list, other speech comes out as that. An empty list brings back dictation."""
        listed = _phrase_list(grammar)
        phrases = _PhraseList(self._model, listed) if listed else None
        self._recognizer.set_grammar(phrases.sentences if phrases else None)
        self._phrases, self._with_unknown = phrases, any(_UNKNOWN in each for each in listed)
        self._judged = -math.inf, []

    def SetWords(self, enable_words: bool) -> None:
        self._with_words = bool(enable_words)

    def SetPartialWords(self, enable_partial_words: bool) -> None:
        self._with_partial_words = bool(enable_partial_words)

    def SetMaxAlternatives(self, max_alternatives: int) -> None:
        self._recognizer.set_options(alternatives=max_alternatives)
        self._max_alternatives = max_alternatives

    def SetEndpointerMode(self, mode: EndpointerMode | int) -> None:
        self._recognizer.pause_seconds = self._usual_pause_seconds * _PAUSE_SCALES[EndpointerMode(mode)]

    def SetEndpointerDelays(self, t_start_max: float, t_end: float, t_max: float) -> None:
        """An endpoint comes after so long without speech, after such a pause, and after so much speech."""
        self._recognizer.pause_seconds = t_end
        self._quiet_seconds, self._longest_seconds = t_start_max, t_max

    def SetSpkModel(self, spk_model: Any) -> None:
        raise SettingsError("recog does not identify speakers", "Remove the call to SetSpkModel.")

    def SetNLSML(self, enable_nlsml: bool) -> None:
        if enable_nlsml:
            raise SettingsError("recog does not write NLSML", "Read the JSON results.")

    def AcceptWaveform(self, data: bytes) -> int:
        """1 at an endpoint, whose words `Result` then gives. Otherwise 0."""
        events = self._recognizer.events(data)
        self._audio.append(self._conformer.accept(data))
        has_ended, now = self._keep(events), self._recognizer.seconds
        if not self._recognizer.partial_words:
            self._speech_seconds = None
            if now - self._endpoint_seconds >= self._quiet_seconds and not has_ended:
                self._end_at(now, kept_seconds=self._usual_pause_seconds)  # A word may just have begun.
                has_ended = True
        elif self._speech_seconds is None:
            self._speech_seconds = now
        elif now - self._speech_seconds >= self._longest_seconds:
            has_ended |= self._keep(self._recognizer.events(last=True))
        self._has_ended |= has_ended
        return int(has_ended)

    def Result(self) -> str:
        """The words that have not been given yet. If no endpoint has come, this makes one."""
        return self._take_ready() if self._has_ended else self.FinalResult()

    def FinalResult(self) -> str:
        self._finish()
        return self._take_ready()

    def PartialResult(self) -> str:
        words = [*(word for segment in self._ready for word in segment.words), *self._partial_words()]
        fields: dict[str, Any] = {"partial": " ".join(each.word for each in words)}
        if self._with_partial_words and words:
            fields["partial_result"] = _timed(words)
        return _as_json(fields)

    def Reset(self) -> None:
        self._ready, self._has_ended = [], False
        self._recognizer.reset()
        self._end_at(self._recognizer.seconds)

    def SrtResult(self, stream: IO[bytes], words_per_line: int = 7) -> str:
        """Subtitles for a stream of bare samples. Lines break by length, not by `words_per_line`."""
        while data := stream.read(self._sample_rate):
            self.AcceptWaveform(data)
        self._finish()
        whole = results.Result("", self._recognizer.seconds, tuple(self._ready))
        self._ready, self._has_ended = [], False
        return "".join(subtitles.as_srt([whole]))

    def _finish(self) -> None:
        self._keep(self._recognizer.events(last=True))
        self._end_at(self._recognizer.seconds)

    def _keep(self, events: list[Event]) -> bool:
        """Whether any of the events ended a segment."""
        endings = [event for event in events if event.kind in ("final", "rejected")]
        for event in endings:
            if event.segment and (self._phrases is None or self._phrases.sentences):
                self._ready.append(event.segment)
            elif self._phrases and self._with_unknown:
                words = self._phrases.among_unknown(self._audio_until(event.time), self._sample_rate)
                unknown = results.Word(_UNKNOWN, event.words[0].start, event.words[-1].end, 1.0)
                self._ready.append(results.Segment(tuple(self._on_the_clock(words) or [unknown])))
            self._end_at(
                event.time, kept_seconds=0 if event.kind == "rejected" else self._usual_pause_seconds / 2
            )
        return bool(endings)

    def _partial_words(self) -> Sequence[results.Word]:
        """The search forces any speech into the list. Where "[unk]" is allowed, its words must be judged."""
        words, phrases, now = self._recognizer.partial_words, self._phrases, self._recognizer.seconds
        if phrases and not phrases.sentences:
            return ()
        if not (words and phrases and self._with_unknown):
            return words
        if now - self._judged[0] >= max(_JUDGING_SECONDS, _JUDGING_SHARE * (now - self._endpoint_seconds)):
            self._judged = now, self._on_the_clock(phrases.found(self._audio_until(now), self._sample_rate))
        return self._judged[1]

    def _audio_until(self, seconds: float) -> Array:
        self._audio = [np.concatenate([np.zeros(0, np.float32), *self._audio])]
        return self._audio[0][: max(round(seconds * self._sample_rate) - self._first_sample, 0)]

    def _end_at(self, seconds: float, kept_seconds: float = 0.0) -> None:
        dropped = len(self._audio_until(seconds - kept_seconds))
        self._audio, self._first_sample = [self._audio[0][dropped:]], self._first_sample + dropped
        self._endpoint_seconds, self._speech_seconds, self._judged = seconds, None, (-math.inf, [])

    def _on_the_clock(self, words: Sequence[results.Word]) -> list[results.Word]:
        start = self._first_sample / self._sample_rate
        return [
            results.Word(each.word, round(start + each.start, 3), round(start + each.end, 3), each.confidence)
            for each in words
        ]

    def _take_ready(self) -> str:
        """A large chunk may have ended several segments, which then make one result."""
        segments, self._ready, self._has_ended = self._ready, [], False
        words = [word for segment in segments for word in segment.words]
        if not self._max_alternatives:
            return _as_json(self._fields(words))
        earlier = [word for segment in segments[:-1] for word in segment.words]
        rivals = segments[-1].alternatives if segments else ()
        choices = [{"confidence": -each.cost} | self._fields([*earlier, *each.words]) for each in rivals]
        return _as_json({"alternatives": choices or [{"confidence": 1.0} | self._fields(words)]})

    def _fields(self, words: Sequence[results.Word]) -> dict[str, Any]:
        text = {"text": " ".join(each.word for each in words)}
        return {"result": _timed(words), **text} if self._with_words and words else {**text}


class _PhraseList:
    """Without the words that cannot be pronounced, as Vosk leaves out those that its model lacks."""

    def __init__(self, model: models.Model, listed: list[str]) -> None:
        written = [each.replace(_UNKNOWN, " ").split() for each in listed]
        words = dict.fromkeys(word for phrase in written for word in phrase)
        known = model.pronouncer.covering(words).lexicon
        if lacking := [word for word in words if word not in known]:
            log.warning("left out of the phrase list, for lack of a pronunciation: %s", list_some(lacking))
        self._model = model
        self._phrases = [kept for phrase in written if (kept := [word for word in phrase if word in known])]
        self.sentences = _any_order(self._phrases) if self._phrases else None

    @cached_property
    def _keywords(self) -> Grammar:
        sought = ([each] if len(each) <= _LONGEST_PHRASE_WORDS else zip(each) for each in self._phrases)
        return Grammar.keywords(_grammar([piece for pieces in sought for piece in pieces], ""))

    def found(self, samples: Array, rate: int) -> Sequence[results.Word]:
        """All the speech if it is of the list, and otherwise the phrases within it."""
        return self._model.transcribe(samples, rate, grammar=self.sentences).words or self._spotted(
            samples, rate
        )

    def among_unknown(self, samples: Array, rate: int) -> list[results.Word]:
        """The phrases within other speech, and "[unk]" for each stretch of that."""
        spotted, times = self._spotted(samples, rate), _loud_times(samples, rate)
        words = list(spotted)
        for start, end in zip(
            [0, *(w.end for w in spotted)], [*(w.start for w in spotted), math.inf], strict=True
        ):
            between = times[(start <= times) & (times + _LEVEL_SECONDS <= end)].tolist()
            if len(between) * _LEVEL_SECONDS >= _LEAST_UNKNOWN_SECONDS:
                words.append(results.Word(_UNKNOWN, between[0], between[-1] + _LEVEL_SECONDS, 1.0))
        return sorted(words, key=lambda word: word.start)

    def _spotted(self, samples: Array, rate: int) -> Sequence[results.Word]:
        return self._model.transcribe(samples, rate, grammar=self._keywords).words if self._phrases else ()


def _loud_times(samples: Array, rate: int) -> Array:
    """The starts of the frames that are near the loudest, and nearer to that than to the quietest."""
    size = round(_LEVEL_SECONDS * rate)
    if len(samples) < size:
        return np.zeros(0)
    levels = 10 * np.log10(samples[: len(samples) // size * size].reshape(-1, size).var(axis=1) + 1e-12)
    floor, peak = np.percentile(levels, [5, 99])
    return np.flatnonzero(levels > max(peak - _SPEECH_RANGE_DB, (floor + peak) / 2)) * size / rate


def _phrase_list(text: str) -> list[str]:
    try:
        phrases = json.loads(text)
    except (ValueError, TypeError):
        phrases = None
    if not isinstance(phrases, list) or not all(isinstance(each, str) for each in phrases):
        raise SettingsError("the grammar is not a JSON list of phrases", 'Write it as \'["yes", "no"]\'.')
    return phrases


def _any_order(phrases: list[list[str]]) -> Grammar:
    """Whole phrases are one choice each, so they are likelier than the same words in another order."""
    return _grammar([*phrases, *([word] for words in phrases for word in words)], "+")


def _grammar(pieces: Sequence[Sequence[str]], repetition: str) -> Grammar:
    quoted = dict.fromkeys(" ".join(json.dumps(word, ensure_ascii=False) for word in each) for each in pieces)
    return Grammar.from_jsgf(
        f"#JSGF V1.0; grammar vosk; public <phrases> = ({' | '.join(quoted)}){repetition};"
    )


def _timed(words: Sequence[results.Word]) -> list[dict[str, Any]]:
    return [
        {"conf": each.confidence, "end": each.end, "start": each.start, "word": each.word} for each in words
    ]


def _as_json(value: Any, depth: int = 0) -> str:
    """With Vosk's spacing and decimals, since programs in the wild cut words out of the text by position."""
    if isinstance(value, dict):
        indent = "  " * depth
        fields = (f'{indent}  "{name}" : {_as_json(each, depth + 1)}' for name, each in value.items())
        return "{\n" + ",\n".join(fields) + f"\n{indent}}}"
    if isinstance(value, list):
        return f"[{', '.join(_as_json(each, depth + 1) for each in value)}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else f"{value:f}"
