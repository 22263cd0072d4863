"""Words as the phones of one acoustic model: from the lexicon where it has them, and else guessed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from recog.base.phones import SILENCE_NAME
from recog.lm.guesser import Guesser
from recog.lm.lexicon.lexicon import Lexicon
from recog.lm.ngram import is_marker


@dataclass(frozen=True, eq=False)
class Pronouncer:
    phones: Sequence[str]
    lexicon: Lexicon
    guesser: Guesser
    silence_probability: float = 0.5

    @classmethod
    def of(cls, lexicon: Lexicon, guesser: Guesser) -> "Pronouncer":
        """For a model yet to be trained, which will have the lexicon's phones."""
        return cls(
            (SILENCE_NAME, *(phone for phone in lexicon.phones if phone != SILENCE_NAME)), lexicon, guesser
        )

    def covering(self, words: Iterable[str]) -> "Pronouncer":
        """With a guess for each of the words that the lexicon lacks, where one can be made."""
        unknown = sorted({word for word in words if word not in self.lexicon and not is_marker(word)})
        if not unknown:
            return self
        return replace(self, lexicon=self.lexicon.merged(self.guesser.guess_all(unknown)))

    def variants(self, word: str) -> list[tuple[tuple[int, ...], float]]:
        """Each way to say a word of the lexicon: indices into `phones`, and its probability."""
        return [
            (tuple(self._ids[phone] for phone in each.phones), each.probability)
            for each in self.lexicon[word]
        ]

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {phone: index for index, phone in enumerate(self.phones)}
