"""A user's names and jargon as text: on each line a word or a name, perhaps its phones, perhaps a boost."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

from recog.base.errors import InputError
from recog.base.phones import SILENCE_NAME
from recog.base.text import read_lines, visible
from recog.base.types import AnyPath
from recog.lm.lexicon.lexicon import Pronunciation
from recog.lm.lexicon.other_lists import as_word_list
from recog.lm.ngram import is_marker

# A file, its lines, or for each word the rest of its lines.
WordList: TypeAlias = AnyPath | Iterable[str] | Mapping[str, str | float | Sequence[str] | None]

MAX_BOOST = 10.0
_MAX_LINE = 1000

_COMMENT = re.compile(r"(?:^|\s)(?:#+(?:\s|$)|;;|//).*")
_BOOST = re.compile(r"(?i)(?:(?<!\S)boost\s*=\s*(\S*)|\t\s*([-+]?[\d.,]+))$")
# Not the colon of 9:05.
_WEIGHT = re.compile(r"(?:\s+:|(?<=\D):)\s*([-+]?\d{1,9}(?:\.\d+)?)$")
_PROBABILITY = re.compile(r"0?[.,]\d+|1[.,]0+|\d(?:\.\d+)?[eE]-\d+")
_NUMBER = re.compile(r"\d*[.,]?\d+(?:[eE]-?\d+)?")
# What dictionaries give to silence, noise and <unk>.
_NON_SPEECH = re.compile(r"(?i)sil|sp|spn|nsn|lau|\+\w+\+")
_LEXICON_SYNTAX = re.compile(r"^\\(?=\S)|(?<=\S)\(\d+\)$")
_SEPARATOR = re.compile(r"[,;:=]\s*([^\s,;:=]*)$")
_LIKE_A_PHONE = re.compile(r"[A-Z]{1,3}[012]?")


class Entry(NamedTuple):
    """One line. The words of a name are parted by single spaces."""

    spelling: str
    pronunciation: Pronunciation | None
    boost: float | None
    path: AnyPath | None
    line: int | None
    weight: float | None = None  # on another recogniser's scale

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError(f"'{self.spelling[:60]}' {problem}", remedy, self.path, self.line)


def read_word_list(words: WordList, phones: Sequence[str]) -> list[Entry]:
    """`phones` are the model's. They tell a pronunciation from the rest of a name."""
    names = _PhoneNames(phones)
    if isinstance(words, str | os.PathLike):
        bare = ((number, _COMMENT.sub("", visible(text)).strip()) for number, text in read_lines(words))
        lines = as_word_list([line for line in bare if line[1]], words, MAX_BOOST)
        spoken = ((number, names.without_pauses(text)) for number, text in lines)
        entries = [_entry(text, names, words, number) for number, text in spoken if text]
        if not entries:
            raise InputError("the file has no words", "Put one word or name on each line.", words)
        return entries
    if not isinstance(words, Iterable):
        raise InputError(f"{words!r} is not a list of words", "Give a path, a list or a mapping.")
    texts = _lines_of(words) if isinstance(words, Mapping) else map(_text, words)
    return [_entry(text, names, None, None) for text in texts]


def _lines_of(words: Mapping[str, object]) -> Iterator[str]:
    for word, value in words.items():
        if value is None or isinstance(value, Real):
            rests = ["" if value is None else f"boost={value}"]
        else:
            rests = list(map(_text, value if isinstance(value, list | tuple) else [value]))
        # A sequence holds either the phones of one pronunciation, or several pronunciations.
        for rest in rests if any(" " in rest for rest in rests) else [" ".join(rests)]:
            yield f"{' '.join(_text(word).split())}\t{rest}"


def _text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"the list of words holds {value!r}", "Give words and phones as text.")
    return value.strip()


class _PhoneNames:
    def __init__(self, phones: Sequence[str]) -> None:
        self.phones = [phone for phone in phones if phone != SILENCE_NAME]
        self._by_name = {phone.upper(): phone for phone in self.phones} | {p: p for p in self.phones}
        self._only_letters = all(len(phone) == 1 for phone in self.phones)

    def find(self, token: str) -> str | None:
        """The model's phone, whatever the token's case and stress digit."""
        token = unicodedata.normalize("NFC", token)
        if token not in self._by_name:
            token = re.sub(r"(?<=.)_[BEIS]$", "", token)  # Kaldi marks a phone's place in the word.
        unstressed = token[:-1] if token[1:] and token[-1] in "012" else token
        forms = token, unstressed, token.upper(), unstressed.upper()
        return next((self._by_name[form] for form in forms if form in self._by_name), None)

    def without_pauses(self, line: str) -> str:
        """A dictionary's line without HTK's closing pause, or nothing if it is for silence or noise."""
        word, *rest = line.split() or [""]
        if not rest or not _NON_SPEECH.fullmatch(rest[-1]) or self.find(rest[-1]):
            return line
        if all(map(_NUMBER.fullmatch, rest[:-1])) and ("\t" in line or not word[0].isalpha()):
            return ""
        is_pronounced = rest[1:] and self.find(rest[-2])
        return line.removesuffix(rest[-1]).rstrip() if is_pronounced else line

    def split(self, tokens: list[str]) -> tuple[list[str], list[str]]:
        """A name and its phones, where no tab parts them. A few wrong phones are left to be reported."""
        for start, token in enumerate(tokens[1:], 1):
            if self.find(token) or _LIKE_A_PHONE.fullmatch(token):
                rest = tokens[start:]
                found = [phone for phone in map(self.find, rest) if phone]
                # Initials, as in 'Plan B' and 'J R R Tolkien', are also ARPAbet's consonants.
                initials = not self._only_letters and all(len(p) == 1 and p.isupper() for p in found)
                if 2 * len(found) > len(rest) and not initials and (rest[1:] or token.startswith(found[0])):
                    return tokens[:start], rest
        return tokens, []


def _entry(text: str, names: _PhoneNames, path: AnyPath | None, line: int | None) -> Entry:
    if len(text) > _MAX_LINE:
        raise InputError(f"'{text[:60]}…' is too long", "Put one word or name on each line.", path, line)
    if weight := _WEIGHT.search(text):
        text = text[: weight.start()]
    boost = _BOOST.search(text)
    head, tab, rest = (text[: boost.start()] if boost else text).partition("\t")
    name, tokens = (head.split(), rest.split()) if tab else names.split(head.split())
    if not tab and tokens and name[4:] and all(map(_NUMBER.fullmatch, name[-4:])):
        name, tokens = name[:-4], name[-4:] + tokens
    elif not tab and tokens and name[1:] and _PROBABILITY.fullmatch(name[-1]):
        tokens.insert(0, name.pop())
    entry = Entry(_LEXICON_SYNTAX.sub("", " ".join(name)), None, None, path, line)
    if not name:
        raise InputError(f"'{text[:60]}' follows no word", "Put the word before it.", path, line)
    if (
        not tab
        and tokens
        and (end := _SEPARATOR.search(entry.spelling))
        and (not end[1] or names.find(end[1]))
    ):
        raise entry.error("has a separator before its phones", "Use a space or a tab.")
    if any(map(is_marker, entry.spelling.split())):
        raise entry.error("is a language model's own symbol", "Leave it out.")
    return entry._replace(
        pronunciation=_pronunciation(entry, tokens, names) if tokens else None,
        boost=_boost(entry, boost[1] or boost[2] or "") if boost else None,
        weight=float(weight[1]) if weight else None,
    )


def _pronunciation(entry: Entry, tokens: list[str], names: _PhoneNames) -> Pronunciation:
    probability = 1.0
    # The Montreal Forced Aligner adds three numbers about pauses.
    if tokens[4:] and all(_NUMBER.fullmatch(each) and not names.find(each) for each in tokens[:4]):
        tokens = [tokens[0], *tokens[4:]]
    if tokens[1:] and (_PROBABILITY.fullmatch(tokens[0]) or (tokens[0] == "1" and not names.find("1"))):
        probability, tokens = float(tokens[0].replace(",", ".")), tokens[1:]
        if not probability:
            raise entry.error("has the probability 0", "Give one above 0 and at most 1.")
    phones = []
    for token in tokens:
        if not (phone := names.find(token)):
            remedy = f"Put a tab between a name and its phones, and use these: {' '.join(names.phones)}."
            raise entry.error(f"has the phone '{token[:60]}', which the model lacks", remedy)
        phones.append(phone)
    if len(phones) < len(entry.spelling.split()):
        raise entry.error("has fewer phones than words", "Give the phones of the whole name.")
    return Pronunciation(tuple(phones), probability)


def _boost(entry: Entry, text: str) -> float:
    try:
        if abs(boost := float(text.replace(",", "."))) <= MAX_BOOST:
            return boost
    except ValueError:
        pass
    raise entry.error(f"has the boost '{text[:60]}'", f"Give a number from {-MAX_BOOST:g} to {MAX_BOOST:g}.")
