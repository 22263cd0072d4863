"""Praat's TextGrids as transcripts: a tier is a speaker, and each interval with text is an utterance."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from recog.base.errors import InputError
from recog.base.text import read_text

# An aligner names its tiers `words` and `phones`, or `anna - words` and `anna - phones`.
_WORD_TIER = re.compile(r"(?i)(?:(.*?)\s+-\s+)?(?:words?|ort(?:-mau)?)")
_NOT_SPEECH = re.compile(
    r"(?i)(?:.*\s-\s+)?"
    r"(?:(?:phone|phoneme|phonetic|segment|syllable|tone|note|comment|translation|morpheme|lemma)s?"
    r"|phn|phon|ipa|syll?|gloss(?:es)?|pos|mau|kan-mau)(?:@.*)?"
)
_SEGMENTS = re.compile(r"(?i)segments?")
_NO_SPEAKER = re.compile(r"(?i)utterances?|sentences?|text|transcript(?:ion)?s?|speech|")
_PAUSES = ("sil", "sp", "<p:>", "<eps>")


class Turn(NamedTuple):
    start_seconds: float
    end_seconds: float
    speaker: str | None
    text: str


def is_textgrid(text: str) -> bool:
    return text.lstrip().startswith('File type = "ooTextFile')


def read_turns(path: Path) -> list[Turn]:
    return parse_turns(read_text(path), path)


def parse_turns(text: str, path: Path) -> list[Turn]:
    """In order of time. Tiers of single words count only if there are no others, each as one turn."""
    turns: list[Turn] = []
    aligned: list[Turn] = []
    phrases: list[Turn] = []
    for name, intervals in _tiers(text, path):
        if tier := _WORD_TIER.fullmatch(name):
            if words := [each for each in intervals if each.text not in _PAUSES]:
                sentence = " ".join(each.text for each in words)
                aligned.append(Turn(words[0].start_seconds, words[-1].end_seconds, tier[1], sentence))
        elif _SEGMENTS.fullmatch(name) and any(" " in each.text for each in intervals):
            phrases += intervals  # A phonetician's segments are phones, and a recogniser's are phrases.
        elif not _NOT_SPEECH.fullmatch(name):
            turns += [
                each._replace(speaker=None if _NO_SPEAKER.fullmatch(name) else name) for each in intervals
            ]
    return sorted(turns or aligned or phrases, key=lambda turn: turn[:2])


def _tiers(text: str, path: Path) -> list[tuple[str, list[Turn]]]:
    from praatio.utilities import textgrid_io

    damaged = InputError("this TextGrid cannot be read", "Save it from Praat as a text file.", path)
    try:
        tiers = [
            (
                str(tier["name"]).strip(),
                [Turn(float(a), float(b), None, label.strip()) for a, b, label in tier["entries"]],
            )
            for tier in textgrid_io.parseTextgridStr(text + "\n", includeEmptyIntervals=True)["tiers"]
            if tier["class"] == "IntervalTier"
        ]
    except Exception:  # praatio lets through whatever its slicing and converting raise.
        raise damaged from None
    if not tiers or not all(0 <= t.start_seconds <= t.end_seconds < math.inf for _, ts in tiers for t in ts):
        raise damaged
    return [(name, [each for each in intervals if each.text]) for name, intervals in tiers]
