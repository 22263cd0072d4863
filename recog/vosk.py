"""Vosk's Python interface, so that a program moves over by changing its import and its model's path.

The methods keep Vosk's names, and return JSON text of the same shape.
"""

import enum
import json
import logging
import re
from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import IO, Any

from recog import model as models
from recog.base.errors import SettingsError
from recog.base.text import fold
from recog.base.types import AnyPath
from recog.lm.grammar import Grammar
from recog.results import results, subtitles

__all__ = ["EndpointerMode", "GpuInit", "GpuThreadInit", "KaldiRecognizer", "Model", "SetLogLevel"]

_UNKNOWN = "[unk]"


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
        """The word's number, or -1."""
        return self._numbers.get(fold(word), -1)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {fold(word): number for number, word in enumerate(self._model.words)}


class KaldiRecognizer:
    """`grammar` is a JSON list of phrases, whose words may then come in any order."""

    def __init__(self, model: Model, sample_rate: float, grammar: str | None = None) -> None:
        self._model, self._sample_rate = model._model, round(sample_rate)
        self._recognizer = self._model.recognizer(self._sample_rate)
        self._usual_pause_seconds = self._recognizer.pause_seconds
        self._ready: deque[results.Segment] = deque()
        self._with_words = self._with_partial_words = self._with_unknown = False
        self._max_alternatives = self._rejections = 0
        if grammar is not None:
            self.SetGrammar(grammar)

    def SetGrammar(self, grammar: str) -> None:
        """With "[unk]" in the list, other speech comes out as that. An empty list brings back dictation."""
        phrases = _phrase_list(grammar)
        self._with_unknown = _UNKNOWN in phrases
        known = [words for each in phrases if (words := each.replace(_UNKNOWN, " ").split())]
        if phrases and not known:
            raise SettingsError("the phrase list has no words", "Add the phrases to be recognised.")
        self._recognizer.set_grammar(_any_order(known) if known else None)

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
        """Only `t_end`, the pause that ends a segment, has an effect."""
        self._recognizer.pause_seconds = t_end

    def SetSpkModel(self, spk_model: Any) -> None:
        raise SettingsError("recog does not identify speakers", "Remove the call to SetSpkModel.")

    def SetNLSML(self, enable_nlsml: bool) -> None:
        if enable_nlsml:
            raise SettingsError("recog does not write NLSML", "Read the JSON results.")

    def AcceptWaveform(self, data: bytes) -> int:
        """1 if a segment has ended, which `Result` then gives. Otherwise 0."""
        waiting = len(self._ready)
        self._keep(self._recognizer.accept(data))
        return int(len(self._ready) > waiting)

    def Result(self) -> str:
        """The words that have not been given yet. If no segment has ended, this ends one."""
        return self._take_ready() if self._ready else self.FinalResult()

    def FinalResult(self) -> str:
        self._keep(self._recognizer.finish())
        return self._take_ready()

    def PartialResult(self) -> str:
        words = self._recognizer.partial_words
        fields: dict[str, Any] = {"partial": " ".join(each.word for each in words)}
        if self._with_partial_words and words:
            fields["partial_result"] = _timed(words)
        return _as_json(fields)

    def Reset(self) -> None:
        self._ready.clear()
        self._recognizer.reset()

    def SrtResult(self, stream: IO[bytes], words_per_line: int = 7) -> str:
        """Subtitles for a stream of bare samples. Lines break by length, not by `words_per_line`."""
        while data := stream.read(self._sample_rate):
            self.AcceptWaveform(data)
        self._keep(self._recognizer.finish())
        whole = results.Result("", self._recognizer.seconds, tuple(self._ready))
        self._ready.clear()
        return "".join(subtitles.as_srt([whole]))

    def _keep(self, segments: list[results.Segment]) -> None:
        self._ready += segments
        if self._with_unknown and self._recognizer.rejections > self._rejections:
            now = self._recognizer.seconds
            self._ready.append(results.Segment((results.Word(_UNKNOWN, now, now, 1.0),)))
        self._rejections = self._recognizer.rejections

    def _take_ready(self) -> str:
        """A large chunk may have ended several segments, which then make one result."""
        segments = [self._ready.popleft() for _ in range(len(self._ready))]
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
    pieces = dict.fromkeys([*map(tuple, phrases), *((word,) for words in phrases for word in words)])
    choices = (" ".join(json.dumps(word, ensure_ascii=False) for word in piece) for piece in pieces)
    return Grammar.from_jsgf(f"#JSGF V1.0; grammar vosk; public <phrases> = ({' | '.join(choices)})+;")


def _timed(words: Sequence[results.Word]) -> list[dict[str, Any]]:
    return [
        {"conf": each.confidence, "end": each.end, "start": each.start, "word": each.word} for each in words
    ]


def _as_json(fields: dict[str, Any]) -> str:
    # Programs in the wild cut the words out of this text by position, so it keeps Vosk's spacing.
    return json.dumps(fields, ensure_ascii=False, indent=2, separators=(",", " : "))
