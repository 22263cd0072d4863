"""Trials of a grammar, made from corpora of running speech by cutting at aligned word boundaries."""

import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import soxr

from recog.adaptation import align_frames
from recog.base.types import Array
from recog.corpus.utterance import Utterance
from recog.frontend.cepstra import compute_cepstra
from recog.lm.grammar import Grammar
from recog.model import Model
from recog.search.aligner import TranscriptGraph
from recog.search.hypothesis import TimedWord
from recog.training.augment import TELEPHONE_RATE, augment

RATE, FRAME_SAMPLES = 16000, 160

_CONDITIONS = ("clean",) * 3 + ("microphone", "microphone+noise", "slow+microphone", "fast+noise", "room")
_SOUND_LIKE_DIGITS = {"o", "oh", "to", "too", "for", "won", "ate"}
_PHRASES_IN_A_LIST, _KEYWORDS_IN_A_LIST = 40, 50


class Clip(NamedTuple):
    samples: Array
    words: tuple[TimedWord, ...]  # in cepstral frames

    @property
    def text(self) -> str:
        return " ".join(timed.word for timed in self.words)


class Trials(NamedTuple):
    name: str
    grammar: Grammar
    clips: list[Clip]


def aligned(model: Model, utterances: Sequence[Utterance]) -> Iterator[Clip]:
    """Those whose words are all in the lexicon. Letters are written as the spelling grammar has them."""
    acoustic = model.acoustic
    for utterance in utterances:
        words = [word.lower() for word in utterance.words or ()]
        if all(len(word) == 1 for word in words):
            words = [f"{word}." for word in words]
        if not words or not all(word in model.pronouncer.lexicon for word in words):
            continue
        samples = utterance.read(RATE)
        (frames,) = acoustic.features(list(compute_cepstra(samples, acoustic.cepstra)))
        if alignment := align_frames(acoustic, TranscriptGraph.of(model.pronouncer, words), frames):
            by_frame = np.repeat(alignment.word, alignment.durations.sum(axis=1) * acoustic.subsampling)
            spans = (np.flatnonzero(by_frame == index) for index in range(len(words)))
            yield Clip(
                samples, tuple(TimedWord(w, at[0], at[-1] + 1) for w, at in zip(words, spans, strict=True))
            )


def command_trials(an4: list[Clip], books: list[Clip]) -> Iterator[Trials]:
    """Each grammar meets about as much speech from outside it as from inside."""
    chance = random.Random(0)

    def trials(name: str, grammar: Grammar, clips: list[Clip]) -> Trials:
        return Trials(name, grammar, [_degraded(clip, chance) for clip in clips])

    def some(clips: list[Clip], count: int) -> list[Clip]:
        return chance.sample(clips, min(count, len(clips)))

    def cuts(clips: list[Clip], lengths: Sequence[int]) -> list[Clip]:
        spans = [(clip, at, chance.choice(lengths)) for clip in clips for at in range(len(clip.words))]
        spans = chance.sample(spans, min(len(spans), 4000))
        pieces = (_cut(clip, clip.words[at : at + length], chance) for clip, at, length in spans)
        return [
            each for each in pieces if len(each.samples) >= RATE // 4 and each.text not in _SOUND_LIKE_DIGITS
        ]

    digit, words = Grammar.from_file("digit"), cuts(an4, [1])
    inside = [clip for clip in words if digit.match(clip.text)]
    outside = some([clip for clip in words if not digit.match(clip.text)], 150) + some(
        cuts(books, [1, 2]), 250
    )
    yield trials("one digit", digit, some(inside, 500) + outside)

    phrases = some(cuts(books, [1, 2, 2, 3, 4]), 10 * _PHRASES_IN_A_LIST)
    lists = [phrases[at : at + _PHRASES_IN_A_LIST] for at in range(0, len(phrases), _PHRASES_IN_A_LIST)]
    for listed, others in zip(lists, lists[1:] + lists[:1], strict=True):
        yield trials("40 phrases", Grammar.from_phrases(clip.text for clip in listed), listed + others)

    listed = some(an4, 100)
    yield trials("100 sentences", Grammar.from_phrases(c.text for c in listed), listed + some(an4, 100))
    for name in "digits", "spelling":
        grammar = Grammar.from_file(name)
        inside = some([clip for clip in an4 if grammar.match(clip.text)], 60)
        yield trials(f"a loop of {name}", grammar, inside + some(cuts(books, [2, 4, 8]), 60))
    yield trials("one digit, given sentences", digit, some(books, 60))
    yield trials("a loop of digits, given sentences", Grammar.from_file("digits"), some(books, 250))


def keyword_trials(books: list[Clip], num_lists: int) -> Iterator[Trials]:
    """Words of five letters or more, and pairs of words, drawn from the sentences themselves."""
    chance = random.Random(0)
    for _ in range(num_lists):
        keywords: set[str] = set()
        for clip in chance.sample(books, len(books)):
            at = chance.randrange(len(clip.words))
            words = [timed.word for timed in clip.words[at : at + chance.choice([1, 1, 2])]]
            if len(keywords) < _KEYWORDS_IN_A_LIST and len("".join(words)) >= 3 + 2 * len(words):
                keywords.add(" ".join(words))
        yield Trials("keywords", Grammar.keywords(sorted(keywords)), books)


def _cut(clip: Clip, words: tuple[TimedWord, ...], chance: random.Random) -> Clip:
    """A few frames off at each end, and sometimes trimmed by loudness, which takes faint consonants too."""
    start, end = words[0].start_frame + chance.randint(-3, 4), words[-1].end_frame + chance.randint(-2, 5)
    samples = clip.samples[max(start, 0) * FRAME_SAMPLES : end * FRAME_SAMPLES]
    if len(samples) > FRAME_SAMPLES and chance.random() < 0.3:
        power = np.convolve(samples**2, np.ones(FRAME_SAMPLES), "same")
        loud = np.flatnonzero(power >= power.max() * 10 ** -chance.uniform(1.5, 3))
        samples = samples[loud[0] : loud[-1] + 1]
    return Clip(samples, words)


def _degraded(clip: Clip, chance: random.Random) -> Clip:
    """Half get quiet around them, most a synthetic microphone, noise or room, and half lose the treble."""
    rng, samples = np.random.default_rng(chance.getrandbits(32)), clip.samples
    if chance.random() < 0.5:
        before, after = rng.normal(0, samples.std() * 10 ** -chance.uniform(1.5, 2.5), (2, RATE // 3))
        samples = np.concatenate([before, samples, after])
    samples = augment(samples, RATE, chance.choice(_CONDITIONS), rng)
    if chance.random() < 0.5:
        samples = soxr.resample(soxr.resample(samples, RATE, TELEPHONE_RATE), TELEPHONE_RATE, RATE)
    return clip._replace(samples=samples)
