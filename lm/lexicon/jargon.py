"""Pronunciations for what users write: names of several words, acronyms, CamelCase and small numbers."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher

from recog.lm.english.number_words import spell
from recog.lm.guesser import Guesser, Phones
from recog.lm.lexicon.lexicon import Lexicon, Pronunciation

_GUESSES = 3
_LEAST_PROBABILITY = 0.05

_CASE_CHANGE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_ACRONYM = re.compile(r"(?<![^\W\d_])[A-Z]{2,5}(?![^\W\d_])")
# Longer numbers have several readings, and are left to the user.
_SIGN = re.compile(r"(?<!\d)[1-9]?[0-9](?!\d)|(?<=\d)\.(?=\d)|[&+]")
_SIGN_NAMES = {".": "point", "&": "and", "+": "plus"}


def ways_to_say(word: str, lexicon: Lexicon, guesser: Guesser) -> tuple[Pronunciation, ...]:
    """The lexicon's pronunciations or else guesses, and a reading piece by piece. There may be none."""
    listed = lexicon.get(word)
    guesses = guesser.guess(word, _GUESSES, known=lexicon) if listed is None else ()
    found = dict(listed or (each for each in guesses if each.probability >= _LEAST_PROBABILITY))
    # A lexicon is blind to case, so it cannot tell that 'OpenSSH' ends in letters.
    is_jargon = listed is None or any(map(str.isupper, word[1:])) or any(map(str.isdigit, word))
    if is_jargon and (pieces := _in_pieces(word, lexicon)) != word:
        found |= dict(guesser.guess(pieces, known=lexicon))
    return tuple(Pronunciation(*each) for each in found.items())


def _in_pieces(word: str, lexicon: Lexicon) -> str:
    """With hyphens between the pieces that are said one by one: 'PostgreSQL9' is 'Postgre-S-Q-L-nine-'."""

    def named(sign: re.Match[str]) -> str:
        names = spell(int(sign[0])) if sign[0].isdigit() else [_SIGN_NAMES[sign[0]]]
        # A lexicon without these words is not English.
        return f"-{'-'.join(names)}-" if all(name in lexicon for name in names) else sign[0]

    return _SIGN.sub(named, _ACRONYM.sub(lambda letters: "-".join(letters[0]), _CASE_CHANGE.sub("-", word)))


def shared_out(phones: Phones, expected: Sequence[Phones]) -> list[Phones]:
    """Cut a name's phones into a run for each word, where they best match the runs that are expected."""
    runs = []
    for index, own in enumerate(expected[:-1], 1):
        later = [phone for run in expected[index:] for phone in run]
        likeness = {
            cut: SequenceMatcher(None, phones[:cut], own).ratio()
            + SequenceMatcher(None, phones[cut:], later).ratio()
            for cut in range(1, len(phones) - len(expected[index:]) + 1)
        }
        cut = max(likeness, key=likeness.__getitem__)
        runs.append(phones[:cut])
        phones = phones[cut:]
    return [*runs, phones]
