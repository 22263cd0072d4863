"""Speech for trials: cut from corpora at aligned word boundaries, put in noise, and turned into features."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.adaptation import align_frames
from recog.base.types import Array
from recog.corpus.utterance import Utterance
from recog.decoding.segmenter import BandModels, Segmenter
from recog.frontend.cepstra import compute_cepstra
from recog.model import Model
from recog.search.aligner import TranscriptGraph
from recog.training.augment import augment

RATE = 16000

_PAUSE_SECONDS = 0.1
_CROWD_SHARE = 0.15
_CONDITIONS = "microphone+noise", "room+noise", "room+microphone", "noise", "noise+telephone"


class SpokenWord(NamedTuple):
    word: str
    start: float = 0.0  # seconds
    end: float = np.inf


class Clip(NamedTuple):
    samples: Array
    words: tuple[SpokenWord, ...]


class Features(NamedTuple):
    """A clip as the search gets it. Many grammars can be tried on it for the price of one set of features."""

    stretches: list[tuple[float, Array]]  # the start of each in seconds, and its frames
    words: tuple[SpokenWord, ...]
    seconds: float


def text_of(words: Sequence[SpokenWord]) -> str:
    return " ".join(each.word for each in words)


def half(utterances: Sequence[Utterance], which: int) -> list[Utterance]:
    """Those of every other speaker: 0 to fit on, and 1 to measure on."""
    speakers = set(sorted({each.speaker or each.id for each in utterances})[which::2])
    return [each for each in utterances if (each.speaker or each.id) in speakers]


def whole(utterance: Utterance) -> Clip:
    """With no times for its words."""
    return Clip(utterance.read(RATE), tuple(SpokenWord(word.lower()) for word in utterance.words or ()))


def aligned(model: Model, utterances: Sequence[Utterance]) -> Iterator[Clip]:
    """Those whose words are all in the lexicon."""
    acoustic = model.acoustic
    for utterance in utterances:
        # A lone "a" is a letter only among other letters.
        words = [word.lower() for word in utterance.words or ()]
        if sum(len(word) == 1 for word in words) > len(words) / 2:
            words = [f"{word}." if len(word) == 1 else word for word in words]
        if not words or not all(word in model.pronouncer.lexicon for word in words):
            continue
        samples = utterance.read(RATE)
        (frames,) = acoustic.features(list(compute_cepstra(samples, acoustic.cepstra)))
        if alignment := align_frames(acoustic, TranscriptGraph.of(model.pronouncer, words), frames):
            by_frame = np.repeat(alignment.word, alignment.durations.sum(axis=1))
            spans = (np.flatnonzero(by_frame == index)[[0, -1]] + (0, 1) for index in range(len(words)))
            times = ((span * acoustic.frame_seconds).tolist() for span in spans)
            yield Clip(samples, tuple(SpokenWord(word, *at) for word, at in zip(words, times, strict=True)))


def cut(clip: Clip, first: int, end: int) -> Clip:
    """Some of the words, with up to 0.3 s of any pause on either side."""
    words = clip.words[first:end]
    start = max(words[0].start - 0.3, clip.words[first - 1].end - 0.015 if first else 0)
    stop = min(words[-1].end + 0.3, clip.words[end].start + 0.015 if end < len(clip.words) else np.inf)
    return Clip(clip.samples[round(start * RATE) : round(stop * RATE)], _later(words, -start))


def between_pauses(clip: Clip) -> Iterator[Clip]:
    gaps = [after.start - before.end for before, after in pairwise(clip.words)]
    edges = [0, *(at for at, gap in enumerate(gaps, 1) if gap >= _PAUSE_SECONDS), len(clip.words)]
    return (cut(clip, first, end) for first, end in pairwise(edges))


def padded(clip: Clip, rng: np.random.Generator) -> Clip:
    """With 0.3 to 0.8 s of faint synthetic hiss at each end."""
    level = clip.samples.std() * 10 ** -rng.uniform(2, 3)
    before, after = (rng.normal(0, level, round(rng.uniform(0.3, 0.8) * RATE)) for _ in range(2))
    samples = np.concatenate([before, clip.samples, after], dtype=np.float32)
    return Clip(samples, _later(clip.words, len(before) / RATE))


def babble(utterances: Sequence[Utterance], voices: int = 12, seconds: int = 30) -> Array:
    """Several of the speakers at once, equally loud."""
    each_voice = (each.read(RATE) for each in utterances[:: -(-len(utterances) // voices)])
    return np.sum([np.resize(samples / samples.std(), seconds * RATE) for samples in each_voice], axis=0)


def degraded(clip: Clip, rng: np.random.Generator, crowd: Array) -> Clip:
    """With a synthetic microphone, noise or room, or among a crowd."""
    if rng.random() < _CROWD_SHARE:
        return in_noise(clip, rng, [crowd], (12, 24))
    return clip._replace(samples=augment(clip.samples, RATE, str(rng.choice(_CONDITIONS)), rng))


def in_noise(
    clip: Clip, rng: np.random.Generator, sounds: Sequence[Array], snrs_db: tuple[float, float]
) -> Clip:
    """With a piece of one of the sounds. The speech's power is that of the clip's louder half."""
    sound, snr_db = sounds[int(rng.integers(len(sounds)))], rng.uniform(*snrs_db)
    noise = np.resize(np.roll(sound, -rng.integers(len(sound))), len(clip.samples))
    powers = np.sort(np.square(clip.samples[: len(noise) // 400 * 400]).reshape(-1, 400).mean(axis=1))
    # A lull in the sound is not turned up without limit.
    ratio = powers[len(powers) // 2 :].mean() / max(np.square(noise).mean(), np.square(sound).mean() / 10)
    return clip._replace(samples=clip.samples + noise * np.float32(np.sqrt(ratio) * 10 ** (-snr_db / 20)))


def hear(acoustic: AcousticModel, clip: Clip) -> Features:
    """Cut at its pauses and normalised by itself, as a file would be."""
    stretches = list(Segmenter("clip", [clip.samples], BandModels(acoustic, None), (), at_breaths=False))
    features = acoustic.features([each.cepstra[0] for each in stretches]) if stretches else []
    starts = (each.first_frame * acoustic.cepstra.frame_seconds for each in stretches)
    return Features(list(zip(starts, features, strict=True)), clip.words, len(clip.samples) / RATE)


def _later(words: Sequence[SpokenWord], seconds: float) -> tuple[SpokenWord, ...]:
    return tuple(SpokenWord(word, start + seconds, end + seconds) for word, start, end in words)
