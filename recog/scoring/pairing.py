"""Puts references and hypotheses of any two formats under the same ids."""

import logging
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from recog.base.errors import InputError
from recog.base.text import fold, list_some, visible
from recog.corpus import as_id
from recog.corpus.listing import is_audio
from recog.scoring.formats import (
    Segment,
    Source,
    TimedWord,
    Transcripts,
    detect,
    looks_like_id,
    read_folder,
    read_manifest,
)
from recog.scoring.markup import Item, Markup, Transcript, concatenate, simplest

log = logging.getLogger(__name__)

_WITHOUT_IDS = ("plain", "srt", "vtt", "whisper", "textgrid")


def read_pair(
    reference: Path,
    hypothesis: Path,
    *,
    reference_format: str | None = None,
    hypothesis_format: str | None = None,
    markup: Markup = "all",
    whole: bool = False,
) -> tuple[Transcripts, Transcripts]:
    """Both sides, with matching ids in their `texts`. `whole` makes each side a single text."""
    said = _open(reference, reference_format, markup, is_hypothesis=False)
    heard = _open(hypothesis, hypothesis_format, markup)
    if isinstance(said, Source):
        has_ids = _both_have_ids(said, heard) if isinstance(heard, Source) else _has_ids(said, heard)
        said = said.read("kaldi" if has_ids else "plain")
    return _match(said, _settle(heard, said), whole)


def read_rival(
    references: Transcripts,
    path: Path,
    format: str | None = None,
    markup: Markup = "all",
    whole: bool = False,
) -> Transcripts:
    """A second system's hypotheses, under the ids of references that are already paired."""
    said, heard = _match(references, _settle(_open(path, format, markup), references), whole)
    if said.texts.keys() != references.texts.keys():
        raise InputError("this is not divided as the first system is", "Give both in one format.", path)
    return heard


def _open(path: Path, format: str | None, markup: Markup, is_hypothesis: bool = True) -> Transcripts | Source:
    """The transcripts, or only the lines if it takes the other side to tell whether they start with ids."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        return read_folder(path, markup)
    source = Source(path, markup)
    if not format and (listed := read_manifest(source, is_hypothesis)):
        return listed
    format = format or detect(source)
    return source.read(format) if format else source


def _settle(side: Transcripts | Source, other: Transcripts) -> Transcripts:
    return side.read("kaldi" if _has_ids(side, other) else "plain") if isinstance(side, Source) else side


def _first_words(source: Source) -> list[str]:
    return [line.split(maxsplit=1)[0] for _, line in source.numbered()]


def _plainly_has_ids(source: Source) -> bool:
    firsts = [line.split(maxsplit=1)[0] for line in source.sample()]
    labels = [word for word in firsts if looks_like_id(word)]
    # Numerals may be the words of plain lines, which soon repeat one.
    distinct_enough = len(set(labels)) > 0.9 * len(labels) or not all(map(str.isdigit, labels))
    return source.path.name == "text" or (len(labels) > len(firsts) / 2 and distinct_enough)


def _has_ids(source: Source, other: Transcripts) -> bool:
    if other.format == "plain":
        return False
    firsts = _first_words(source)
    known = other.texts.keys() | other.segments.keys()
    if not firsts or _plainly_has_ids(source) or not known.isdisjoint(firsts):
        return True
    return other.format not in _WITHOUT_IDS and set(map(_loosely, firsts)) <= set(map(_loosely, known))


def _both_have_ids(said: Source, heard: Source) -> bool:
    if _plainly_has_ids(said):
        return True
    ours, theirs = _first_words(said), _first_words(heard)
    distinct = len(set(ours)) == len(ours) and len(set(theirs)) == len(theirs)
    if not (distinct and theirs and set(theirs) <= set(ours)):
        return False
    # The first words pair up as ids would. Only lines out of step rule out plain text.
    in_step = all(
        a.split()[:1] == b.split()[:1] or not b for a, b in zip(said.lines, heard.lines, strict=False)
    )
    if in_step:
        log.warning("%s: read as plain lines. If they start with ids, pass --ref-format kaldi.", said.path)
    else:
        log.warning("%s: first words read as ids. If they are not, pass --ref-format plain.", said.path)
    return not in_step


def _match(said: Transcripts, heard: Transcripts, whole: bool) -> tuple[Transcripts, Transcripts]:
    if not said.texts and said.format != "plain":
        raise InputError("there are no references here", "Check the path.", said.path)
    if whole:
        return _as_one(said, heard)
    heard = _renamed(heard, said.texts.keys() | said.segments.keys())
    names_segments = not (said.texts.keys() - said.segments.keys()).isdisjoint(heard.texts)
    if said.segments and not heard.segments and heard.texts and not names_segments:
        if heard.timed_words.keys() == heard.texts.keys():
            return said, replace(heard, texts=_cut_at_segments(said, heard))
        if not said.texts.keys() >= heard.texts.keys():
            said = _by_recording(said)
    if said.format in _WITHOUT_IDS or heard.format in _WITHOUT_IDS:
        return _match_without_ids(said, heard)
    if heard.texts and said.texts.keys().isdisjoint(heard.texts):
        raise _no_common_id(said, said.texts, heard)
    return said, heard


def _loosely(name: str) -> str:
    """An id in any letter case, as sclite takes it, and a recording's path for its stem."""
    if is_audio(name):
        name = re.split(r"[/\\]", name)[-1].rpartition(".")[0]
    return fold(visible(name))


def _renamed(heard: Transcripts, ids: Collection[str]) -> Transcripts:
    """Each id that is not among `ids` is spelt as the only one of them that it matches loosely."""
    if heard.format == "plain" or not (strange := [key for key in heard.texts if key not in ids]):
        return heard
    free = [key for key in ids if key not in heard.texts]
    ours, theirs = (Counter(map(_loosely, keys)) for keys in (free, strange))
    spellings = {form: key for key in free if ours[form := _loosely(key)] == 1 == theirs[form]}
    names = {key: spellings.get(_loosely(key), key) for key in strange}
    return replace(
        heard,
        texts={names.get(key, key): value for key, value in heard.texts.items()},
        speakers={names.get(key, key): value for key, value in heard.speakers.items()},
        timed_words={names.get(key, key): value for key, value in heard.timed_words.items()},
    )


def _no_common_id(said: Transcripts, ids: Iterable[str], heard: Transcripts) -> InputError:
    problem = f"none of its ids ({list_some([*heard.texts])}) is in {said.path} ({list_some([*ids])})"
    remedy = "Check the files. If the lines have no ids, pass --ref-format plain or --hyp-format plain."
    return InputError(problem, remedy, heard.path)


def _as_one(said: Transcripts, heard: Transcripts) -> tuple[Transcripts, Transcripts]:
    key = next(iter(said.texts)) if len(said.texts) == 1 else as_id(said.path.stem)
    said, heard = (replace(side, texts={key: concatenate(side.texts.values())}) for side in (said, heard))
    return said, heard


def _match_without_ids(said: Transcripts, heard: Transcripts) -> tuple[Transcripts, Transcripts]:
    formats = {said.format, heard.format}
    if formats == {"plain"}:
        return _match_lines(said, heard)
    named, unnamed = (heard, said) if said.format in _WITHOUT_IDS else (said, heard)
    if formats <= set(_WITHOUT_IDS) or len(named.texts) <= 1:
        return _as_one(said, heard)
    if unnamed.format == "plain":
        log.warning("%s has no ids, so its lines are paired in order with %s", unnamed.path, named.path)
        return _match_lines(said, heard)
    if said.texts.keys().isdisjoint(heard.texts):
        remedy = "Name it after its id, or pass --whole to join everything into one text."
        raise InputError(f"this is one text, and {named.path} has several", remedy, unnamed.path)
    return said, heard


def _match_lines(said: Transcripts, heard: Transcripts) -> tuple[Transcripts, Transcripts]:
    ours, theirs = list(said.texts.values()), list(heard.texts.values())
    # Editors add and remove blank lines at the end, and an empty file is simply all errors.
    if ours and theirs and (any(ours[len(theirs) :]) or any(theirs[len(ours) :])):
        problem = f"its line count is {len(theirs):,}, and that of {said.path} is {len(ours):,}"
        remedy = "Leave a blank line for each empty sentence, or pass --whole to score each file as one text."
        raise InputError(problem, remedy, heard.path)
    references = said.texts or dict.fromkeys(heard.texts, ())
    hypotheses = dict(zip(references, theirs + [()] * len(references), strict=False))
    keys = [key for key in references if said.format != "plain" or references[key] or hypotheses[key]]
    return (
        replace(said, texts={key: references[key] for key in keys}),
        replace(heard, texts={key: hypotheses[key] for key in keys}),
    )


def _by_recording(said: Transcripts) -> Transcripts:
    """For hypotheses without times: each recording's segments as one text."""
    texts = {name: concatenate(s.transcript or () for s in group) for name, group in said.segments.items()}
    return Transcripts(said.path, said.format, texts)


def _cut_at_segments(said: Transcripts, heard: Transcripts) -> dict[str, Transcript]:
    if said.segments.keys().isdisjoint(heard.timed_words):
        raise _no_common_id(said, said.segments, heard)
    texts: dict[str, Transcript] = {}
    for recording, words in heard.timed_words.items():
        segments = said.segments.get(recording, [])
        channels = {_side(segment.channel) for segment in segments}
        # Tools name a mono recording's channel in many ways.
        if len(channels) == 1 and len({_side(word.channel) for word in words}) <= 1:
            texts |= _share_out(words, segments)
            continue
        for channel in sorted(channels | {_side(word.channel) for word in words}):
            own = [word for word in words if _side(word.channel) == channel]
            if channel in channels:
                texts |= _share_out(own, [each for each in segments if _side(each.channel) == channel])
            else:
                texts[f"{recording}-{own[0].channel}".rstrip("-")] = simplest([word.word for word in own])
    return texts


def _side(channel: str) -> str:
    """Channels A and B are 1 and 2, in either case."""
    name = channel.lower()
    return str(ord(name) - ord("a") + 1) if re.fullmatch("[a-h]", name) else name


def _share_out(words: list[TimedWord], segments: list[Segment]) -> dict[str, Transcript]:
    """As in sclite, a word goes to the first segment that ends after its middle, or else to the last."""
    shares: list[list[Item]] = [[] for _ in segments]
    at = 0
    for word in words:
        while at < len(segments) - 1 and word.middle_seconds >= segments[at].end_seconds:
            at += 1
        shares[at].append(word.word)
    return {
        s.id: simplest(share) for s, share in zip(segments, shares, strict=True) if s.transcript is not None
    }
