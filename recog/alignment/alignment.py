"""Find when each word of a text is spoken, in a recording of any length."""

import bisect
import itertools
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.alignment.aligned import AlignedPhone, AlignedText, AlignedWord
from recog.alignment.follower import WINDOW_SECONDS, Follower, Found
from recog.alignment.script import Script
from recog.base import progress
from recog.base.errors import InputError
from recog.base.text import list_some
from recog.base.types import Array
from recog.decoding.segmenter import OPENING_SECONDS, BandModels
from recog.frontend.cepstra import CepstraStream
from recog.lm.lexicon.pronouncer import Pronouncer

log = logging.getLogger(__name__)

# A text belongs to a recording if this share of its words is found, or if they fill this share of the sound.
_LEAST_SHARE = 0.3
_LEAST_UNMATCHED_SECONDS = 1.0


def align_text(
    bands: BandModels, pronouncer: Pronouncer, name: str, chunks: Iterable[Array], text: str
) -> AlignedText:
    """Align ordinary punctuated text with samples at the model's rate. What does not match gets a warning."""
    script = Script.of(text, pronouncer)
    if not script.piece_variants:
        raise InputError(
            "the text has no words that the model can pronounce", "Give the words that are spoken."
        )
    rest = iter(chunks)
    opening = _take(rest, OPENING_SECONDS * bands.sample_rate)
    model = bands.choose(name, opening).for_alignment()
    follower = Follower(model, script, pronouncer.silence_probability)
    num_samples = _follow(follower, model, itertools.chain([opening], rest), len(script.piece_variants))

    found, is_sound = _in_text_order(follower.found), np.frombuffer(follower.is_sound, bool)
    sound_found = sum(is_sound[each.edges[0] : each.edges[-1]].sum() for each in found)
    duration = round(num_samples / bands.sample_rate, 3)
    # The last scored frame may overhang the recording.
    times = (np.arange(len(is_sound) + 1) * model.frame_seconds).round(3).clip(max=duration)
    words = _words(script, found, model.tree.phones, times)
    if (
        len(found) < _LEAST_SHARE * len(script.piece_variants)
        and sound_found <= _LEAST_SHARE * is_sound.sum()
    ):
        count = sum(bool(word.phones) for word in words)
        problem = (
            f"the text does not match the audio of {name}: {count:,} of its {len(words):,} words were found"
        )
        raise InputError(
            problem, "Check that the two belong together, and that the model knows the language."
        )
    unmatched = tuple(_unmatched(found, is_sound, model.frame_seconds, times))
    aligned = AlignedText(name, duration, words, unmatched)
    _warn(aligned)
    return aligned


def _take(chunks: Iterator[Array], count: int) -> Array:
    """Whole chunks, until they hold `count` samples or run out."""
    taken = [np.zeros(0, np.float32)]
    while count > 0 and (chunk := next(chunks, None)) is not None:
        taken.append(chunk)
        count -= len(chunk)
    return np.concatenate(taken)


def _follow(follower: Follower, model: AcousticModel, chunks: Iterable[Array], num_pieces: int) -> int:
    """Give the follower every window, and return the number of samples."""
    stream, window = (
        CepstraStream(model.cepstra, model.warp),
        round(WINDOW_SECONDS / model.cepstra.frame_seconds),
    )
    held, num_samples = stream.finish(), 0
    with progress.task("Aligning", num_pieces) as advance:
        for chunk in chunks:
            held, num_samples = np.concatenate([held, stream.accept(chunk)]), num_samples + len(chunk)
            while len(held) > window:
                before = len(follower.found)
                held = held[follower.follow(held[:window], is_last=False) :]
                advance(len(follower.found) - before)
        held = np.concatenate([held, stream.finish()])
        while len(held):
            held = held[follower.follow(held, is_last=True) :]
    return num_samples


def _in_text_order(found: Sequence[Found]) -> list[Found]:
    """The longest subsequence that only moves forward in the text. Of two takes, it has the later."""
    last_pieces: list[int] = []  # the lowest piece with which a subsequence of each length can end
    lengths = []
    for each in found:
        lengths.append(bisect.bisect_left(last_pieces, each.piece) + 1)
        last_pieces[lengths[-1] - 1 : lengths[-1]] = [each.piece]
    kept: list[Found] = []
    for each, length in zip(reversed(found), reversed(lengths), strict=True):
        if length == len(last_pieces) - len(kept):
            kept.append(each)
    return kept[::-1]


def _words(
    script: Script, found: Sequence[Found], phone_names: Sequence[str], times: Array
) -> tuple[AlignedWord, ...]:
    phones_by_token: dict[int, list[AlignedPhone]] = defaultdict(list)
    for piece, phones, edges in found:
        names, seconds = (phone_names[n] for n in phones), times[edges].tolist()
        phones_by_token[script.piece_tokens[piece]] += map(AlignedPhone, names, seconds, seconds[1:])
    return tuple(
        AlignedWord(*token, said[0].start, said[-1].end, tuple(said))
        if (said := phones_by_token.get(index))
        else AlignedWord(*token)
        for index, token in enumerate(script.tokens)
    )


def _unmatched(
    found: Sequence[Found], is_sound: Array, shift: float, times: Array
) -> Iterator[tuple[float, float]]:
    starts, ends = [0, *(each.edges[-1] for each in found)], [*(each.edges[0] for each in found), None]
    for start, end in zip(starts, ends, strict=True):
        sound = start + np.flatnonzero(is_sound[start:end])
        if len(sound) * shift >= _LEAST_UNMATCHED_SECONDS:
            yield float(times[sound[0]]), float(times[sound[-1] + 1])


def _warn(aligned: AlignedText) -> None:
    runs = itertools.groupby(aligned.words, lambda word: bool(word.phones))
    if missing := [list(run) for is_found, run in runs if not is_found]:
        log.warning(
            "%s: %d of %d words were not found in the audio, and have no times: %s",
            aligned.id,
            sum(map(len, missing)),
            len(aligned.words),
            list_some([_quoted(run) for run in missing]),
        )
    if aligned.unmatched_audio:
        spans = [f"{start:.1f} to {end:.1f} s" for start, end in aligned.unmatched_audio]
        log.warning("%s: the text lacks what is heard from %s", aligned.id, list_some(spans))


def _quoted(run: Sequence[AlignedWord]) -> str:
    words = [each.word for each in run]
    shown = words if len(words) <= 5 else [*words[:3], "…", words[-1]]
    return f"{' '.join(shown)!r} (line {run[0].line})"
