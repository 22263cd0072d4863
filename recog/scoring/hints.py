"""Signs that a score measures how two texts are written or laid out, and not what was recognised."""

import re
from collections import Counter
from collections.abc import Callable, Iterator

from recog.scoring.findings import Findings
from recog.scoring.normalise import Normalisation, Normaliser
from recog.scoring.wer import Counts, Step

# Chinese, Japanese, Thai, Lao, Burmese, Khmer and Tibetan
_UNSPACED = re.compile("[\u3040-\u30ff\u3400-\u9fff\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff]")
_ABBREVIATIONS = {"mr": "mister", "mrs": "missus", "dr": "doctor", "st": "saint", "prof": "professor"}
_LEAST_SHARE_OF_ERRORS = 0.1
_SENTENCES_SAMPLED = 1000
_HOPELESS_WER = 90.0


def hints(findings: Findings) -> Iterator[str]:
    score, settings = findings.score, findings.score.normalisation
    if not score.words:
        yield "the reference has no words, so each word of the hypothesis adds 100%. Check the file."
        return
    sampled = range(0, len(score.ids), -(-len(score.ids) // _SENTENCES_SAMPLED))
    wrong = Counter(step for index in sampled for step in score.by_word.steps(index) if step.edit != "C")
    bare = Normaliser(Normalisation(strip_punctuation=True))

    def explains(is_cause: Callable[[Step], object]) -> bool:
        count = sum(times for step, times in wrong.items() if is_cause(step))
        return count > 0 and count >= _LEAST_SHARE_OF_ERRORS * wrong.total()

    def is_punctuation(step: Step) -> bool:
        said, heard = step.reference.casefold(), step.hypothesis.casefold()
        return said != heard and bare([said]) == bare([heard])

    def is_spelling(step: Step) -> bool:
        said, heard = ("".join(bare([word])) for word in step[1:])
        is_numeral = _has_digit(said) != _has_digit(heard) and (said + heard).isascii()
        is_short_form = _ABBREVIATIONS.get(said) == heard or _ABBREVIATIONS.get(heard) == said
        return step.edit == "S" and (is_numeral or is_short_form)

    if not (settings.english or settings.strip_punctuation) and explains(is_punctuation):
        yield "words differ only in their punctuation. --strip-punctuation leaves that out."
    if not settings.english and explains(is_spelling):
        yield "numbers or titles are spelt out on one side only. --normalise english equates them."
    if explains(lambda step: len(_UNSPACED.findall(step.reference + step.hypothesis)) > 3):
        if not score.by_character:
            yield "this script does not put spaces between words, so WER says little. Use --cer."
    elif findings.formats and _looks_mismatched(score.counts, wrong):
        yield (
            "the sides hardly match, as if times, ids or markup were read as words, or lines were out of "
            "step. They were read as {} and {}: see --alignments, --ref-format, --hyp-format and --whole."
        ).format(*findings.formats)
    elif score.wer > 100:
        yield "there are more errors than words. Check that the transcripts belong to the recordings."


def _has_digit(word: str) -> bool:
    return any(map(str.isdigit, word))


def _looks_mismatched(counts: Counts, wrong: Counter[Step]) -> bool:
    heard = counts.correct + counts.substitutions + counts.insertions
    numerals = sum(n for step, n in wrong.items() if step.edit in "DI" and _is_label(step))
    return heard > 0 and (counts.rate >= _HOPELESS_WER or 2 * numerals > max(wrong.total(), 4))


def _is_label(step: Step) -> bool:
    """Like a time or an id, which the other side lacks."""
    return bool(re.search(r"\d[\d:._-]+\d|[_:]\d|-->", step.reference + step.hypothesis))
