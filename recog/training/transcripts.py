"""A corpus's transcripts as words that a lexicon can pronounce."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from recog.base.text import fold
from recog.corpus.utterance import Utterance
from recog.lm.lexicon.pronouncer import Pronouncer

log = logging.getLogger(__name__)

MAX_NOTICES = 20
_PUNCTUATION = (
    '.,;:!?¡¿…"“”„‚«»‹›()-–—'
    "。，、！？：；（）「」『』《》"  # Chinese and Japanese
    "\u060c\u061b\u061f\u06d4"  # Arabic script
    "\u0964\u0965\u0589\u1362\u1363"  # Devanagari, Armenian and Ethiopic
)


def respelt(pronouncer: Pronouncer, utterance: Utterance) -> Utterance:
    """Without the punctuation around its words, unless the lexicon lists a word with it."""
    words = tuple(filter(None, (_bare(pronouncer, token) for token in utterance.words or ())))
    return utterance if words == utterance.words else replace(utterance, words=words)


def _bare(pronouncer: Pronouncer, token: str) -> str:
    # An apostrophe may be a quotation mark or part of the word, as in 'tis.
    forms = token, token.strip(_PUNCTUATION), token.strip(_PUNCTUATION + "'‘’")
    return next((form for form in forms if form in pronouncer.lexicon), forms[-1])


def for_transcripts(
    pronouncer: Pronouncer, utterances: Sequence[Utterance]
) -> tuple[Pronouncer, list[Utterance]]:
    """Cover the transcripts, with a warning for each unknown word. Also: the utterances now covered."""
    utterances = [respelt(pronouncer, each) for each in utterances]
    first_uses: dict[str, tuple[str, Utterance]] = {}
    for utterance in utterances:
        for word in utterance.words or ():
            if word not in pronouncer.lexicon:
                first_uses.setdefault(fold(word), (word, utterance))
    wider = pronouncer.covering(word for word, _ in first_uses.values())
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


def place(utterance: Utterance) -> str:
    """The file and line of the transcript, for a message."""
    return ":".join(str(part) for part in utterance.origin if part) if utterance.origin else utterance.id
