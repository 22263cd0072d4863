"""The benchmark's inputs, and the folder in which it keeps what it has measured."""

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import soundfile

from recog.base.storage import atomic
from recog.scoring.wer import score
from recog.training.corpus import Utterance, read_corpus
from scripts.benchmark.processes import ONE_CORE, Run, run_module

log = logging.getLogger(__name__)

Figures: TypeAlias = dict[str, Any]

ROOT = Path(__file__).parents[2]
SAMPLE_RATE = 16000


@dataclass(frozen=True)
class Corpus:
    """A Kaldi data folder of whole audio files."""

    folder: Path
    utterances: list[Utterance]

    @classmethod
    def write(cls, folder: Path, utterances: Sequence[Utterance], copies: int = 1) -> "Corpus":
        """Each further copy counts as other speakers."""
        listed = list(utterances)
        for copy in range(1, copies):
            listed += [replace(u, id=f"{copy}-{u.id}", speaker=f"{copy}-{u.speaker}") for u in utterances]
        folder.mkdir(parents=True, exist_ok=True)
        for table, entry in {
            "wav.scp": lambda each: Path(str(each.audio)).resolve(),
            "utt2spk": lambda each: each.speaker or each.id,
        }.items():
            (folder / table).write_text("".join(f"{u.id} {entry(u)}\n" for u in listed), encoding="utf-8")
        return cls(folder, listed)

    @cached_property
    def seconds(self) -> float:
        return sum(soundfile.info(each.audio).duration for each in self.utterances)

    def wer(self, hypotheses: Mapping[str, Sequence[str]]) -> float:
        return score({each.id: each.words or () for each in self.utterances}, hypotheses).wer

    def figures(self, run: Run) -> Figures:
        """Of a process that printed `id words` for each recording."""
        lines = map(str.split, run.output.splitlines())
        wer = self.wer({name: words for name, *words in lines})
        return run.used | {"wer": wer, "speed": self.seconds / run.used["cpu_seconds"]}

    def transcribe(self, *flags: object, cores: Sequence[int] = ONE_CORE) -> Figures:
        arguments = "recog", "-q", "transcribe", self.folder, "--jobs", len(cores), *flags
        return self.figures(run_module(*arguments, cores=cores))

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

    @property
    def model(self) -> Path:
        """Where the model of the comparison with Kaldi is, or will be once trained."""
        return self.given_model or self.work / "model"

    def corpus(self, name: str = "librispeech-dev-sample", copies: int = 1) -> Corpus:
        utterances = read_corpus(self.data / "corpora" / name)[:: self.every]
        return Corpus.write(self.work / "corpora" / f"{name}-{copies}", utterances, copies)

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
