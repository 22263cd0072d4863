"""Grammars to try on clips: some that have what was said, some that nearly have it, and some that do not."""

import random
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from recog.corpus import read_corpus
from recog.lm.grammar import Grammar
from recog.model import Model
from scripts.commands import clips
from scripts.commands.clips import Clip, Features, text_of

APPLIANCES = """
public <command> = [please] (<switch> | <set> | stop | cancel | what time is it);
<switch> = (turn | switch) (on | off) [the] (light | lights | radio | fan | heating);
<set> = set [the] (volume | temperature) to <numbers.number>;
"""
TRUE, ONE_WORD = "true commands", "true single words"
CHANGED, ADDED, LEFT_OUT = NEAR_MISSES = "a word changed", "a word added", "a word left out"
SLIGHT = "a function word changed, added or left out"
AMID = "a command, with more speech across a short pause"
OTHER_WORDS, OTHER_SENTENCES = "other single words", "other sentences"
COMMAND_KINDS = TRUE, ONE_WORD, *NEAR_MISSES, SLIGHT, AMID, OTHER_WORDS, OTHER_SENTENCES
RUNNING, LEADING, ALONE = "in running speech", "before other words", "said alone"
PARTLY = "said without its first word"
KEYWORD_PHONES = range(4, 13)

_FUNCTION_WORDS = frozenset(
    "a an the and or but if as than that this of to in on at by for from with i me my you your he him his "  # noqa: SIM905
    "she her it its we us our they them their there who am is are was were be been do has have had will "
    "would can so".split()
)
_SOUND_LIKE_DIGITS = {"o", "o.", "oh", "to", "too", "for", "won", "ate"}
_LIST_LENGTH, _SLOT_CHOICES, _BOOK_RECORDINGS, _CUT_WORDS = 40, 5, 360, 160
_LEAST_WORDS, _MOST_WORDS = 3, 12
_SHORT_PAUSE_SECONDS = 0.5

Degrade = Callable[[Clip, np.random.Generator], Clip]


class Corpora(NamedTuple):
    """Development data, on none of which the model was trained."""

    books: Path  # LibriSpeech's dev-clean
    common_voice: Path
    an4: Path
    speech_commands: Path

    @classmethod
    def of(cls, corpora: Path, dev_clean: Path, speech_commands: Path) -> "Corpora":
        return cls(dev_clean, corpora / "common-voice-dev", corpora / "an4" / "test", speech_commands)


class Trials(NamedTuple):
    kind: str
    source: str
    grammar: Grammar
    clean: list[Features]
    noisy: list[Features]  # the same clips, degraded
    num_keywords: int = 0


def command_trials(model: Model, corpora: Corpora, which: int, degrade: Degrade) -> Iterator[Trials]:
    """On one `clips.half` of each corpus."""
    chance, rng = random.Random(which), np.random.default_rng(which)
    books, voices, an4, single = (clips.half(read_corpus(each), which) for each in corpora)

    def some(items: Sequence[Clip], count: int) -> list[Clip]:
        return chance.sample(items, min(count, len(items)))

    def both(chosen: Sequence[Clip]) -> tuple[list[Features], list[Features]]:
        return _both(model, [clips.padded(each, rng) for each in chosen], degrade, rng)

    read = list(clips.aligned(model, chance.sample(books, min(_BOOK_RECORDINGS, len(books)))))
    spelt = list(clips.aligned(model, an4))
    sources = {
        "LibriSpeech": [phrase for clip in read for phrase in clips.between_pauses(clip)],
        "Common Voice": list(clips.aligned(model, voices)),
        "AN4": spelt,
    }
    general = [Grammar.from_file(name) for name in ("digit", "digits", "dates")]
    general.append(Grammar.from_jsgf(APPLIANCES))
    for source, phrases in sources.items():
        phrases = [each for each in phrases if _LEAST_WORDS <= len(each.words) <= _MOST_WORDS]
        phrases = [each for each in phrases if not _FUNCTION_WORDS.issuperset(w.word for w in each.words)]
        vocabulary = [said.word for clip in phrases for said in clip.words]
        clean, noisy = both(some(phrases, 10 * _LIST_LENGTH))
        for at in range(0, len(clean), _LIST_LENGTH):
            listed = clean[at : at + _LIST_LENGTH], noisy[at : at + _LIST_LENGTH]
            for kind, grammar in _near([text_of(each.words) for each in listed[0]], vocabulary, chance):
                yield Trials(kind, source, grammar, *listed)
                if kind == TRUE and source != "AN4":  # whose speakers say the same things
                    others = slice(at - _LIST_LENGTH, at or None)
                    yield Trials(OTHER_SENTENCES, source, grammar, clean[others], noisy[others])
        for at, grammar in enumerate(general if source != "AN4" else ()):
            yield Trials(OTHER_SENTENCES, source, grammar, clean[at % 2 :: 2], noisy[at % 2 :: 2])
        if source == "AN4":
            yield from _by_match(TRUE, None, source, general[1], clean, noisy)

    parts = {text_of(part.words): clip for clip in read for part in _part_of(clip, chance)}
    texts = list(parts)[: 2 * _LIST_LENGTH]
    yield Trials(AMID, "LibriSpeech", Grammar.from_phrases(texts), *both([parts[text] for text in texts]))

    clean, noisy = both([clips.whole(each) for each in single])
    names = sorted({text_of(each.words) for each in clean})
    for chosen in names[::2], names[1::2]:
        yield from _by_match(
            ONE_WORD, OTHER_WORDS, "Speech Commands", Grammar.from_phrases(chosen), clean, noisy
        )
    yield Trials(OTHER_WORDS, "Speech Commands", general[0], clean[::2], noisy[::2])

    words = [clips.cut(clip, at, at + 1) for clip in spelt for at in range(len(clip.words))]
    words = [each for each in words if text_of(each.words) not in _SOUND_LIKE_DIGITS]
    yield from _by_match(ONE_WORD, OTHER_WORDS, "AN4", general[0], *both(some(words, _CUT_WORDS)))

    words = [clips.cut(clip, at, at + 1) for clip in read for at in range(len(clip.words))]
    words = [each for each in words if each.words[0].end - each.words[0].start >= 0.35]
    clean, noisy = both(some(words, _CUT_WORDS))
    for at in range(0, len(clean), 2 * _LIST_LENGTH):
        pair = slice(at, at + 2 * _LIST_LENGTH)
        for known in clean[pair][::2], clean[pair][1::2]:
            grammar = Grammar.from_phrases(text_of(each.words) for each in known)
            yield from _by_match(ONE_WORD, OTHER_WORDS, "LibriSpeech", grammar, clean[pair], noisy[pair])


def _part_of(clip: Clip, chance: random.Random) -> Iterator[Clip]:
    """One of its two or three phrases, if no pause is so long that it would cut the recording."""
    phrases = list(clips.between_pauses(clip))
    if len(phrases) in (2, 3) and all(
        b.start - a.end < _SHORT_PAUSE_SECONDS for a, b in pairwise(clip.words)
    ):
        yield chance.choice(phrases)


def _by_match(
    inside: str,
    outside: str | None,
    source: str,
    grammar: Grammar,
    clean: list[Features],
    noisy: list[Features],
) -> Iterator[Trials]:
    """The clips that the grammar has are of one kind, and the rest of another."""
    has = [grammar.match(text_of(each.words)) is not None for each in clean]
    for kind, wanted in (inside, True), (outside, False):
        if kind and (chosen := [at for at, each in enumerate(has) if each == wanted]):
            yield Trials(kind, source, grammar, [clean[at] for at in chosen], [noisy[at] for at in chosen])


def _near(texts: list[str], vocabulary: list[str], chance: random.Random) -> Iterator[tuple[str, Grammar]]:
    """A grammar of each kind. One word of each text is a slot, so a changed word is the best of several."""
    content = [word for word in vocabulary if word not in _FUNCTION_WORDS]
    function = [word for word in vocabulary if word in _FUNCTION_WORDS]
    lists: dict[str, list[str]] = {kind: [] for kind in (TRUE, *NEAR_MISSES, SLIGHT)}
    for text in texts:
        words = text.split()

        def edited(at: int, dropped: int, *put: str, words: list[str] = words) -> str:
            return " ".join([*words[:at], *put, *words[at + dropped :]])

        slot = chance.choice([at for at, word in enumerate(words) if word not in _FUNCTION_WORDS])
        choices = chance.sample(sorted(set(content) - {words[slot]}), _SLOT_CHOICES)
        changed, gap = [edited(slot, 1, each) for each in choices], chance.randint(0, len(words))
        lists[TRUE] += [text, *changed[1:]]
        lists[CHANGED] += changed
        lists[ADDED].append(edited(gap, 0, chance.choice(content)))
        lists[LEFT_OUT].append(edited(slot, 1))
        if places := [at for at, word in enumerate(words) if word in _FUNCTION_WORDS]:
            at = chance.choice(places)
            other = chance.choice([word for word in function if word != words[at]] or ["the"])
            lists[SLIGHT].append(chance.choice([edited(at, 1, other), edited(gap, 0, other), edited(at, 1)]))
    for kind, phrases in lists.items():
        if phrases := [each for each in phrases if kind == TRUE or each not in texts]:
            yield kind, Grammar.from_phrases(phrases)


def keyword_trials(model: Model, corpora: Corpora, which: int, degrade: Degrade) -> Iterator[Trials]:
    """Words and pairs are drawn from some sentences, and sought in those and in as many more."""
    chance, rng = random.Random(which), np.random.default_rng(which)
    for source, corpus in ("LibriSpeech", corpora.books), ("Common Voice", corpora.common_voice):
        utterances = clips.half(read_corpus(corpus), which)
        read = list(clips.aligned(model, chance.sample(utterances, min(len(utterances), _BOOK_RECORDINGS))))
        clean, noisy = _both(model, read, degrade, rng)
        for at in range(0, len(read), _LIST_LENGTH):
            spans = [(clip, _keyword_in(clip, model, chance)) for clip in read[at : at + _LIST_LENGTH]]
            texts = sorted({text_of(clip.words[span]) for clip, span in spans if span})
            grammar, near = Grammar.keywords(texts), np.arange(at, at + 2 * _LIST_LENGTH) % len(read)
            yield Trials(
                RUNNING, source, grammar, [clean[i] for i in near], [noisy[i] for i in near], len(texts)
            )
            for kind, following in (LEADING, 3), (ALONE, 0):
                cuts = (clips.cut(clip, span.start, span.stop + following) for clip, span in spans if span)
                heard = _both(model, [clips.padded(each, rng) for each in cuts], degrade, rng)
                yield Trials(kind, source, grammar, *heard)
            longer = (f"{chance.choice(chance.choice(read).words).word} {text}" for text in texts)
            yield Trials(PARTLY, source, Grammar.keywords(longer), *heard)


def _keyword_in(clip: Clip, model: Model, chance: random.Random) -> slice | None:
    phones = [len(model.pronouncer.lexicon[each.word][0].phones) for each in clip.words]
    spans = [
        slice(end - length, end)
        for end, last in enumerate(clip.words, 1)
        for length in (1, 1, 2)
        if length <= end
        and sum(phones[end - length : end]) in KEYWORD_PHONES
        and last.word not in _FUNCTION_WORDS
    ]
    return chance.choice(spans) if spans else None


def _both(
    model: Model, chosen: Sequence[Clip], degrade: Degrade, rng: np.random.Generator
) -> tuple[list[Features], list[Features]]:
    clean = [clips.hear(model.acoustic, each) for each in chosen]
    return clean, [clips.hear(model.acoustic, degrade(each, rng)) for each in chosen]
