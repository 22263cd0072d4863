"""A text as its reader has it: the user's own tokens, and the phones of each way to say them."""

import functools
import re
from typing import NamedTuple

from recog.lm.english.spoken import Readings, readings
from recog.lm.lexicon import Pronunciation
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.search.aligner import Variants

# A dash or an ellipsis parts two words even without a space, and stays with the first.
_TOKEN = re.compile(r"\S+?(?:(?:[—―…]|--+|\.\.\.+)(?=[^\W_])|(?!\S))")
_SENTENCE_END = re.compile(r"[.!?:;…]\W*$")
_GUESSES = 3


class Token(NamedTuple):
    text: str
    offset: int  # in characters from the start of the text
    line: int


class Script(NamedTuple):
    """A piece is what the aligner takes as a word. Most tokens have one, and `well-known` has two."""

    tokens: list[Token]  # without those that nobody would say, such as a lone dash
    piece_tokens: list[int]
    piece_variants: list[Variants]
    is_break: list[bool]  # whether a sentence or a line ends before each piece, and after the last

    @classmethod
    def of(cls, text: str, pronouncer: Pronouncer) -> "Script":
        """A token that cannot be pronounced has no pieces."""
        script = cls([], [], [], [True])
        variants_of = functools.cache(functools.partial(_variants, pronouncer))
        line, end, previous = 1, 0, ""
        for match in _TOKEN.finditer(text):
            line_ends = text.count("\n", end, match.start())
            script.is_break[-1] |= bool(line_ends or _SENTENCE_END.search(previous))
            pieces = readings(match[0], pronouncer.lexicon, previous)
            line, end, previous = line + line_ends, match.end(), match[0]
            if not pieces:
                continue
            for variants in filter(None, map(variants_of, pieces)):
                script.piece_tokens.append(len(script.tokens))
                script.piece_variants.append(variants)
                script.is_break.append(False)
            script.tokens.append(Token(match[0], match.start(), line))
        script.is_break[-1] = True
        return script


def _variants(pronouncer: Pronouncer, ways: Readings) -> Variants:
    """A lone word has all its pronunciations, and a phrase has the likeliest of each of its words."""
    found: dict[tuple[str, ...], float] = {}
    for way in ways:
        words = [_pronunciations(pronouncer, word) for word in way.split()]
        if len(words) == 1:
            found = dict(words[0]) | found
        elif all(words):
            likeliest = (max(each, key=lambda variant: variant.probability) for each in words)
            found[tuple(phone for each in likeliest for phone in each.phones)] = 1.0
    return [(tuple(map(pronouncer.phones.index, phones)), p) for phones, p in found.items()]


def _pronunciations(pronouncer: Pronouncer, word: str) -> tuple[Pronunciation, ...]:
    return pronouncer.lexicon.get(word) or pronouncer.guesser.guess(word, _GUESSES, known=pronouncer.lexicon)
