"""The benchmark's inputs, and the folder in which it keeps what it has measured."""

import json
import logging
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import soundfile

from recog.base.storage import atomic
from recog.corpus import read_corpus
from recog.corpus.utterance import Utterance
from recog.scoring.wer import score
from scripts.benchmark.processes import run_module

log = logging.getLogger(__name__)

Figures: TypeAlias = dict[str, Any]

DEV_SAMPLE = "librispeech-dev-sample"
# The sets on which systems are compared: each one's folder, and its name in the manual.
CORPORA = {
    DEV_SAMPLE: "audiobooks",
    "common-voice-dev": "everyday speech",
    "librispeech-dev-noisy": "in noise",
}


@dataclass(frozen=True)
class Corpus:
    """A Kaldi data folder of whole audio files."""

    folder: Path
    utterances: list[Utterance]

    @classmethod
    def write(cls, folder: Path, utterances: Sequence[Utterance]) -> "Corpus":
        folder.mkdir(parents=True, exist_ok=True)
        tables = {
            "wav.scp": [f"{each.id} {Path(str(each.audio)).resolve()}\n" for each in utterances],
            "utt2spk": [f"{each.id} {each.speaker}\n" for each in utterances if each.speaker],
        }
        for name, lines in tables.items():
            if lines:
                (folder / name).write_text("".join(lines), encoding="utf-8")
        return cls(folder, list(utterances))

    @contextmanager
    def joined(self, parent: Path) -> Iterator["Corpus"]:
        """As one FLAC file, in a temporary folder."""
        rate = soundfile.info(self.utterances[0].audio).samplerate
        words = tuple(word for each in self.utterances for word in each.words or ())
        with tempfile.TemporaryDirectory(dir=parent) as folder:
            audio = Path(folder) / "joined.flac"
            with soundfile.SoundFile(audio, "w", rate, 1) as file:
                for utterance in self.utterances:
                    file.write(utterance.read(rate))
            yield Corpus.write(Path(folder), [Utterance("joined", audio, words=words)])

    @cached_property
    def seconds(self) -> float:
        return sum(soundfile.info(each.audio).duration for each in self.utterances)

    def wer(self, hypotheses: Mapping[str, Sequence[str]]) -> float:
        return score({each.id: each.words or () for each in self.utterances}, hypotheses).wer

    def transcribe(self, *flags: object) -> Figures:
        run = run_module("recog", "-q", "transcribe", self.folder, "--jobs", 1, *flags)
        wer = self.wer({name: words for name, *words in map(str.split, run.output.splitlines())})
        return run.used | {"wer": wer, "speed": self.seconds / run.used["cpu_seconds"]}

    def warm_up(self, *flags: object) -> None:
        """Fill the caches of kernels and graphs, untimed."""
        run_module("recog", "-q", "transcribe", self.utterances[0].audio, *flags)


@dataclass(frozen=True)
class Bench:
    data: Path
    work: Path
    every: int
    given_model: Path | None
    librispeech: Path | None
    earlier: Path | None

    @property
    def model(self) -> Path:
        """Where the model of the comparison with Kaldi is, or will be once trained."""
        return self.given_model or self.work / "model"

    def utterances(self, name: str) -> list[Utterance]:
        return read_corpus(self.data / "corpora" / name)[:: self.every]

    def corpus(self, name: str = DEV_SAMPLE, with_speakers: bool = True) -> Corpus:
        if with_speakers:
            return Corpus.write(self.work / "corpora" / name, self.utterances(name))
        alone = [replace(each, speaker=None) for each in self.utterances(name)]
        return Corpus.write(self.work / "corpora" / f"{name}-alone", alone)

    def results(self, part: str) -> Figures:
        path = self.work / f"{part}.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}

    def forget(self, part: str) -> None:
        (self.work / f"{part}.json").unlink(missing_ok=True)

    def record(self, part: str, name: str, measure: Callable[[], object]) -> None:
        """Measure one thing, unless an earlier run has."""
        results = self.results(part)
        if name not in results:
            log.info("%s: %s", part, name)
            results[name] = measure()
            with atomic(self.work / f"{part}.json") as temporary:
                temporary.write_text(json.dumps(results, indent=1), encoding="utf-8")
