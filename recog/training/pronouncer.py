"""Words as the phones of one acoustic model: from the lexicon where it has them, and else guessed."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from recog.base.phones import SILENCE_NAME
from recog.base.text import fold
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon
from recog.lm.ngram import is_marker
from recog.search.aligner import Network
from recog.training.utterance import Utterance

log = logging.getLogger(__name__)

MAX_NOTICES = 20
_PUNCTUATION = (
    '.,;:!?¡¿…"“”„‚«»‹›()-–—'
    "。，、！？：；（）「」『』《》"  # Chinese and Japanese
    "\u060c\u061b\u061f\u06d4"  # Arabic script
    "\u0964\u0965\u0589\u1362\u1363"  # Devanagari, Armenian and Ethiopic
)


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

    def respelt(self, utterance: Utterance) -> Utterance:
        """Without the punctuation around its words, unless the lexicon lists a word with it."""
        words = tuple(filter(None, map(self._bare, utterance.words or ())))
        return utterance if words == utterance.words else replace(utterance, words=words)

    def _bare(self, token: str) -> str:
        # An apostrophe may be a quotation mark or part of the word, as in 'tis.
        forms = token, token.strip(_PUNCTUATION), token.strip(_PUNCTUATION + "'‘’")
        return next((form for form in forms if form in self.lexicon), forms[-1])

    def for_transcripts(self, utterances: Sequence[Utterance]) -> tuple["Pronouncer", list[Utterance]]:
        """Cover the transcripts, with a warning for each unknown word. Also: the utterances now covered."""
        utterances = [self.respelt(each) for each in utterances]
        first_uses: dict[str, tuple[str, Utterance]] = {}
        for utterance in utterances:
            for word in utterance.words or ():
                if word not in self.lexicon:
                    first_uses.setdefault(fold(word), (word, utterance))
        wider = self.covering(word for word, _ in first_uses.values())
        # A word that costs its recordings matters more than a guess, so those are listed first.
        unknown = sorted(first_uses.values(), key=lambda use: use[0] in wider.lexicon)
        for word, utterance in unknown[:MAX_NOTICES]:
            outcome = "its recordings are skipped"
            if word in wider.lexicon:
                outcome = f"guessed {' '.join(wider.lexicon[word][0].phones)}"
            log.warning(
                "%s: '%s' has no pronunciation: %s. Add it to the lexicon.", place(utterance), word, outcome
            )
        if len(unknown) > MAX_NOTICES:
            log.warning("%d more words have no pronunciation in the lexicon.", len(unknown) - MAX_NOTICES)
        return wider, [each for each in utterances if all(word in wider.lexicon for word in each.words or ())]

    def network(self, words: Iterable[str]) -> Network:
        """Every way to say the words, for the aligner."""
        variants = [
            [
                (tuple(self._ids[phone] for phone in each.phones), each.probability)
                for each in self.lexicon[word]
            ]
            for word in words
        ]
        return Network.build(variants, self.silence_probability)

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {phone: index for index, phone in enumerate(self.phones)}


def place(utterance: Utterance) -> str:
    """The file and line of the transcript, for a message."""
    return ":".join(str(part) for part in utterance.origin if part) if utterance.origin else utterance.id
