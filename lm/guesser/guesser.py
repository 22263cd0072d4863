"""Pronunciations for unknown words, from a joint-sequence model: an n-gram over graphones."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from recog.base.settings import require
from recog.base.storage import Saved, pack_strings, saving
from recog.base.text import fold
from recog.base.types import AnyPath
from recog.lm.guesser.graphone_search import best_paths
from recog.lm.guesser.graphones import MAX_LETTERS, Graphone, align
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.ngram import MAX_ORDER, NgramModel
from recog.lm.ngram.kneser_ney import estimate_symbols
from recog.lm.ngram.prune import prune
from recog.lm.ngram.tables import END_ID

_KIND, _FORMAT = "pronunciation guesser", 1
_FIRST_ID = END_ID + 1
_BEAM_WIDTH = 16

_SEPARATORS = re.compile(r"[-‐‑‒–—_./\s]+")
# Numbers are not read letter by letter, and <unk>, [noise] and !SIL are not read at all.
_UNREADABLE = re.compile(r"\d|^!|^[<\[({+].*[>\])}+]$")
_HANGUL = re.compile("[가-힣]+")
# Letters that Unicode does not decompose.
_PLAIN_LETTERS = {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "ı": "i", "'": ""}

Phones = tuple[str, ...]


@dataclass(frozen=True)
class GuesserSettings:
    order: int = 8
    iterations: int = 10
    max_ngrams: int | None = None

    def __post_init__(self) -> None:
        require(1 <= self.order <= MAX_ORDER, f"the guesser's order must be from 1 to {MAX_ORDER}")
        require(self.iterations >= 1, "the guesser needs at least one iteration")
        require(
            self.max_ngrams is None or self.max_ngrams >= 0, "the guesser's max_ngrams cannot be negative"
        )


class Guesser:
    """Immutable, and safe to share between threads.

    The model reads words from right to left, which is slightly more accurate in English.
    """

    def __init__(self, graphones: Sequence[Graphone], ngrams: NgramModel, letter_names: Lexicon) -> None:
        """`graphones` are sorted, and are the words of `ngrams` that follow <s> and </s>."""
        self._graphones, self._ngrams, self._letter_names = tuple(graphones), ngrams, letter_names
        self._id_ranges: dict[str, tuple[int, int]] = {}
        for index, (letter, _) in enumerate(graphones, _FIRST_ID):
            self._id_ranges[letter] = (self._id_ranges.get(letter, (index,))[0], index + 1)

    @classmethod
    def train(cls, lexicon: Lexicon, settings: GuesserSettings | None = None) -> "Guesser":
        settings = settings or GuesserSettings()
        words = [word for word in lexicon if not (_UNREADABLE.search(word) or _SEPARATORS.search(word))]
        entries = [(_letters(word), variant.phones) for word in words for variant in lexicon[word]]
        cuts = align(entries, settings.iterations)
        if not cuts:
            # With no word that is spelt in letters there is nothing to learn from, and nothing is guessed.
            return cls([], estimate_symbols([[]], 0, 1), Lexicon())
        graphones = sorted({graphone for cut in cuts for graphone in cut})
        symbols = {graphone: symbol for symbol, graphone in enumerate(graphones)}
        sequences = ([symbols[graphone] for graphone in reversed(cut)] for cut in cuts)
        ngrams = estimate_symbols(sequences, len(graphones), settings.order)
        if settings.max_ngrams is not None:
            ngrams = prune(ngrams, max_ngrams=max(settings.max_ngrams, len(ngrams.words)))
        # The CMU dictionary tells the letter `a.` from the article `a`.
        names = {word: lexicon.get(word + ".") or lexicon[word] for word in words if len(word) == 1}
        return cls(graphones, ngrams, Lexicon(names))

    def guess(
        self, word: str, count: int = 1, *, known: Mapping[str, Sequence[Pronunciation]] | None = None
    ) -> tuple[Pronunciation, ...]:
        """Up to `count` pronunciations, best first, with probabilities relative to the best.

        There are none for a word with digits or letters unknown to the model. The parts of a hyphenated
        word are looked up in `known` before they are guessed.
        """
        require(count >= 1, "the number of guesses must be at least 1")
        parts = [part for part in _SEPARATORS.split(word) if part]
        if not parts or _UNREADABLE.search(word):
            return ()
        guesses: dict[Phones, float] = {(): 1.0}
        for part in parts:
            listed = self._letter_names.get(part) or (known or {}).get(part)
            endings = dict(listed) if listed else self._search(part, max(_BEAM_WIDTH, 4 * count))
            joined = {start + end: p * q for start, p in guesses.items() for end, q in endings.items()}
            best = sorted(joined, key=joined.__getitem__, reverse=True)[:count]
            guesses = {phones: joined[phones] / joined[best[0]] for phones in best if joined[phones]}
        return tuple(Pronunciation(*guess) for guess in guesses.items())

    def guess_all(
        self,
        words: Iterable[str],
        count: int = 1,
        *,
        known: Mapping[str, Sequence[Pronunciation]] | None = None,
    ) -> Lexicon:
        """A lexicon of those words that can be guessed."""
        return Lexicon(
            {word: self.guess(word, count, known=known) for word in words if word.split() == [word]}
        )

    def _search(self, word: str, width: int) -> dict[Phones, float]:
        """Unnormalised probabilities, each summed over the cuts in the beam that give the same phones."""
        letters = "".join(map(self._known_form, _letters(word)))
        if not 0 < len(letters) <= MAX_LETTERS or not set(letters) <= self._id_ranges.keys():
            return {}
        ranges = [self._id_ranges[letter] for letter in reversed(letters)]
        paths, costs = best_paths(self._ngrams.automaton, ranges, width)
        found: dict[Phones, float] = {}
        for path, cost in zip(
            (paths[:, ::-1] - _FIRST_ID).tolist(), (costs - costs.min()).tolist(), strict=True
        ):
            if phones := tuple([phone for symbol in path for phone in self._graphones[symbol].phones]):
                found[phones] = found.get(phones, 0.0) + math.exp(-cost)
        return found

    def _known_form(self, letter: str) -> str:
        """The letter if the model has it, or else what is left without its accents."""
        if letter in self._id_ranges:
            return letter
        bare = (part for part in unicodedata.normalize("NFKD", letter) if not unicodedata.combining(part))
        return "".join(part if part in self._id_ranges else _PLAIN_LETTERS.get(part, part) for part in bare)

    def save(self, folder: AnyPath, *, quantised: bool = False) -> None:
        """Write a folder. The quantised form is far smaller, and has to be unpacked when loaded."""
        rows = (" ".join((letter, *phones)) for letter, phones in self._graphones)
        with saving(folder, _KIND, _FORMAT, {}, {"graphones": pack_strings(rows)}) as temporary:
            self._ngrams.save(temporary / "ngrams", quantised=quantised)
            self._letter_names.save(temporary / "letter_names")

    @classmethod
    def load(cls, folder: AnyPath) -> "Guesser":
        saved = Saved(folder, _KIND, _FORMAT)
        graphones = [Graphone(row[:1], tuple(row[1:].split())) for row in saved.strings("graphones")]
        ngrams = NgramModel.load(saved.folder / "ngrams")
        saved.check(graphones == sorted(graphones), "graphones.npy is out of order")
        saved.check(len(graphones) + _FIRST_ID == len(ngrams.words), "its graphones and n-grams disagree")
        return cls(graphones, ngrams, Lexicon.load(saved.folder / "letter_names"))


def _letters(word: str) -> str:
    """The folded word, with Korean's thousands of syllables taken apart into their few dozen letters."""
    return _HANGUL.sub(lambda syllables: unicodedata.normalize("NFD", syllables[0]), fold(word))
