"""Join the English model's recordings and its synthetic speech into one Kaldi data folder.

Training reads the audio twice, so it is decoded once, here, into WAV files.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import soundfile

from recog.base.types import Array
from recog.corpus import read_corpus
from recog.scoring.normalise import Normalisation, Normaliser
from scripts.english import synthetic

SAMPLE_RATE, SYNTHETIC_SENTENCES = 16000, 2000
_IN_FULL = ("mr", "mister"), ("mrs", "missus"), ("dr", "doctor"), ("ok", "okay")
plain = Normaliser(Normalisation(strip_punctuation=True, equivalents=_IN_FULL))  # as the model spells words


class _Entry(NamedTuple):
    id: str
    speaker: str
    words: Sequence[str]
    samples: Callable[[], Array]


def build(corpora: Sequence[Path], out: Path, jobs: int = 2) -> None:
    (out / "audio").mkdir(parents=True, exist_ok=True)
    entries = sorted([*_recorded(corpora), *_synthetic()], key=lambda each: each.id)

    def write(entry: _Entry) -> None:
        soundfile.write(out / "audio" / f"{entry.id}.wav", entry.samples().clip(-1, 1), SAMPLE_RATE)

    with ThreadPoolExecutor(jobs) as pool:
        list(pool.map(write, entries))
    (out / "utt2spk").write_text("".join(f"{each.id} {each.speaker}\n" for each in entries))
    (out / "wav.scp").write_text("".join(f"{each.id} audio/{each.id}.wav\n" for each in entries))
    (out / "text").write_text("".join(f"{each.id} {' '.join(each.words)}\n" for each in entries), "utf-8")


def _recorded(corpora: Sequence[Path]) -> Iterator[_Entry]:
    """Digits can be read in several ways, so a transcript with any is left out."""
    for number, corpus in enumerate(corpora):
        for each in read_corpus(corpus):
            words = plain(each.words or ())
            if words and not any(mark.isdigit() for word in words for mark in word):
                name, speaker = f"{number}-{each.id}", f"{number}-{each.speaker or each.id}"
                yield _Entry(name, speaker, words, partial(each.read, SAMPLE_RATE))


def _synthetic() -> Iterator[_Entry]:
    for number, (voice, words) in enumerate(synthetic.sentences(SYNTHETIC_SENTENCES)):
        speak = partial(synthetic.speak, voice, words, SAMPLE_RATE)
        yield _Entry(f"synthetic-{voice}-{number}", f"synthetic-{voice}", words, speak)
