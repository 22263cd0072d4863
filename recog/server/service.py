"""A model as Wyoming sees it: what it offers, its recognisers, and its intents."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from wyoming import info
from wyoming.intent import Entity, Intent, NotRecognized

from recog.base.text import fold
from recog.base.version import __version__
from recog.commands import Commands
from recog.decoding.options import OptionKeywords
from recog.decoding.recognizer import Recognizer
from recog.model import Model

_NAME = "recog"


@dataclass(frozen=True, eq=False)
class Service:
    """Immutable. A request keeps the one with which it began."""

    model: Model
    options: OptionKeywords
    language: str = "en"
    wake_threshold: float | None = None

    @cached_property
    def info(self) -> info.Info:
        def about(name: str, description: str) -> dict[str, Any]:
            common = {"attribution": info.Attribution(_NAME, ""), "installed": True, "version": __version__}
            return {"name": name, "description": description, **common}

        languages, offered = [self.language], info.Info()
        tasks = [
            info.AsrModel(**about(name, name), languages=languages) for name in self.model.grammars or [_NAME]
        ]
        offered.asr = [info.AsrProgram(**about(_NAME, "Speech to text"), models=tasks)]
        if phrases := self.model.wake_phrases:
            words = [
                info.WakeModel(**about(wake_name(each), each), languages=languages, phrase=each)
                for each in phrases
            ]
            offered.wake = [info.WakeProgram(**about(_NAME, "Wake words"), models=words)]
        if isinstance(self.model.language, Commands):
            grammar = info.IntentModel(**about(_NAME, "The grammar's intents"), languages=languages)
            offered.intent = [info.IntentProgram(**about(_NAME, "Intents"), models=[grammar])]
        return offered

    def transcriber(self, sample_rate: int, name: str | None = None) -> Recognizer:
        """`name` may be one of the model's grammars."""
        grammar = name if name in self.model.grammars else None
        task = self.model.language if grammar is None else self.model.grammars[grammar]
        # The client says where a command ends. Cut at a pause, its first half might pass for another.
        longest = self.model.acoustic.rules.pauses.longest_seconds
        pause_seconds = longest if task.needs_whole_sentences else None
        options: OptionKeywords = {**self.options, "grammar": grammar}
        return self.model.recognizer(sample_rate, pause_seconds=pause_seconds, wake=False, **options)

    def waker(self, sample_rate: int) -> Recognizer:
        return self.model.recognizer(sample_rate, wake_threshold=self.wake_threshold)

    def intent(self, text: str, context: dict[str, Any] | None) -> Intent | NotRecognized:
        """A sentence with no intent of its own takes its rule's name."""
        as_written, bare = text.split(), re.findall(r"\w+(?:['’-]\w+)*", text)
        tasks = [self.model.language, *self.model.grammars.values()]
        for task in (each for each in dict.fromkeys(tasks) if isinstance(each, Commands)):
            match = task.phrases.match(as_written) or task.phrases.match(bare)
            if match and (name := match.intent or match.rule):
                return Intent(name, [Entity(*slot) for slot in match.slots.items()], context=context)
        return NotRecognized(context=context)

    def warmed(self) -> "Service":
        """After a rehearsal, so that no client waits for kernels and a wrong option shows at once."""
        rate = self.model.sample_rate
        times = np.arange(2 * rate) / rate
        babble = 0.1 * np.sin(2000 * np.sin(3 * times) + 5000 * times) * np.sin(9 * times) ** 2
        self.transcriber(rate).events(babble, last=True)
        if self.model.wake or self.wake_threshold is not None:
            self.waker(rate).events(babble, last=True)
        return self


def wake_name(phrase: str) -> str:
    return "_".join(fold(phrase).split())
