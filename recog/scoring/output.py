"""A score as text: the summary, alignments, Kaldi's lines and CSV."""

import csv
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from recog.base.storage import atomic
from recog.base.types import AnyPath
from recog.scoring.findings import Findings
from recog.scoring.significance import LEVEL_PERCENT, Interval
from recog.scoring.wer import Counts, Score, Step, percent

Paint: TypeAlias = Callable[[str, str], str]  # from text and its edit letter to coloured text

_LABEL_WIDTH = 15
_CSV_FIGURES = ("wer", "words", "errors", "correct", "substitutions", "deletions", "insertions")


def summary(findings: Findings) -> list[tuple[str, str]]:
    """The headline figures, each with its label."""
    score, counts = findings.score, findings.score.counts
    rows = [("WER", _rate(counts, "word"))]
    if findings.interval:
        rows.append((f"{LEVEL_PERCENT}% interval", _interval(findings.interval, "{:.2f}%")))
    for name in ("substitutions", "deletions", "insertions"):
        amount = getattr(counts, name)
        rows.append((name.capitalize(), f"{percent(amount, counts.length):.2f}% ({amount:,})"))
    wrong = f"{counts.sentence_errors:,} wrong in {_many(counts.sentences, 'sentence')}"
    rows.append(("SER", f"{counts.sentence_rate:.2f}% ({wrong})"))
    if score.by_character:
        rows.append(("CER", _rate(score.by_character.counts(), "character")))
    if unknown := findings.unknown:
        rows.append(
            ("OOV", f"{unknown.rate:.2f}% ({_many(unknown.words, 'word')}, {unknown.errors:,} wrong)")
        )
    if score.missing:
        rows.append(
            ("Missing", f"{_many(len(score.missing), 'id')} without a hypothesis, counted as deleted")
        )
    if score.extra:
        rows.append(("Extra", f"{_many(len(score.extra), 'id')} without a reference, not scored"))
    if score.left_out:
        rows.append(("Left out", f"{' '.join(score.left_out)}, which nobody says"))
    return rows + _comparison(findings) + _method(findings)


def summary_lines(findings: Findings) -> list[str]:
    return [f"{label:<{_LABEL_WIDTH}}{text}" for label, text in summary(findings)]


def _comparison(findings: Findings) -> list[tuple[str, str]]:
    if not (comparison := findings.comparison):
        return []
    spread = f" ({_interval(comparison.interval, '{:+.2f}')})" if comparison.interval else ""
    verdict = "significant" if comparison.p_value < 1 - LEVEL_PERCENT / 100 else "not significant"
    test = f"p = {comparison.p_value:.2g}: {verdict} at the {100 - LEVEL_PERCENT}% level"
    return [
        ("Other system", f"{comparison.other_wer:.2f}% WER"),
        ("Difference", f"{comparison.difference:+.2f} points{spread}"),
        ("Paired test", test if comparison.interval else "one sentence cannot be tested"),
    ]


def _method(findings: Findings) -> list[tuple[str, str]]:
    rows = [
        ("Normalisation", str(findings.score.normalisation)),
        ("Alignment", "minimum edit distance" if findings.score.min_edits else "sclite's costs"),
    ]
    if findings.formats:
        rows.append(("Formats", "{} reference, {} hypothesis".format(*findings.formats)))
    return rows


def _many(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def _rate(counts: Counts, noun: str) -> str:
    return f"{counts.rate:.2f}% ({_many(counts.errors, 'error')} in {_many(counts.length, noun)})"


def _interval(interval: Interval, pattern: str) -> str:
    ends = f"{pattern.format(interval.low)} to {pattern.format(interval.high)}"
    return f"{ends}, by bootstrap over {_many(interval.blocks, interval.unit)}"


def kaldi_lines(score: Score) -> list[str]:
    """What Kaldi's `compute-wer` prints, which scripts search for."""
    c = score.counts
    edits = f"{c.insertions} ins, {c.deletions} del, {c.substitutions} sub"
    return [
        f"%WER {c.rate:.2f} [ {c.errors} / {c.length}, {edits} ]" + (" [PARTIAL]" if score.missing else ""),
        f"%SER {c.sentence_rate:.2f} [ {c.sentence_errors} / {c.sentences} ]",
        f"Scored {c.sentences} sentences, {len(score.missing)} not present in hyp.",
    ]


def speaker_table(score: Score) -> list[list[str]]:
    """A heading, then a row for each speaker."""
    counts = {"Sentences": "sentences", "Words": "words", "Sub": "substitutions", "Del": "deletions"}
    counts["Ins"] = "insertions"
    rates = ["wer", "ser", "cer"] if score.by_character else ["wer", "ser"]
    table = [["Speaker", *counts, *(f"{rate.upper()} %" for rate in rates)]]
    for name, sentences in score.sentences_by_speaker.items():
        figures = score.figures(sentences)
        table.append(
            [name, *(str(figures[k]) for k in counts.values()), *(f"{figures[k]:.2f}" for k in rates)]
        )
    return table


def speaker_lines(score: Score) -> Iterator[str]:
    table = [[_printable(cell) for cell in row] for row in speaker_table(score)]
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    for name, *figures in table:
        yield "  ".join([_pad(name, widths[0]), *map(str.rjust, figures, widths[1:])])


def alignment_lines(score: Score, columns: int, paint: Paint) -> Iterator[str]:
    """Each sentence that has errors, wrapped to the terminal's width."""
    for index in score.by_word.errors_by_sentence.nonzero()[0].tolist():
        yield f"{_printable(score.ids[index])}: {_rate(score.by_word.counts([index]), 'word')}"
        for steps in _wrap(score.by_word.steps(index), columns - len("  ref  ")):
            said, heard, marks = [], [], []
            for step in steps:
                width, gap = _step_width(step), "" if step.edit == "C" else "*"
                said.append(paint(_pad(step.reference or gap * width, width), step.edit))
                heard.append(paint(_pad(step.hypothesis or gap * width, width), step.edit))
                marks.append(paint(_pad(step.edit.strip("C"), width), step.edit))
            for label, cells in (("ref", said), ("hyp", heard), ("   ", marks)):
                yield f"  {label}  {' '.join(cells)}".rstrip()
        yield ""


def _wrap(steps: Sequence[Step], columns: int) -> Iterator[list[Step]]:
    line: list[Step] = []
    used = 0
    for edit, *words in steps:
        step = Step(edit, *map(_printable, words))
        if line and used + _step_width(step) > columns:
            yield line
            line, used = [], 0
        line.append(step)
        used += _step_width(step) + 1
    yield line


def _printable(text: str) -> str:
    """Control characters in a transcript must not drive the terminal."""
    return "".join("\ufffd" if unicodedata.category(c) == "Cc" else c for c in text)


def _step_width(step: Step) -> int:
    return max(_width(step.reference), _width(step.hypothesis), 1)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def _pad(text: str, width: int) -> str:
    return text + " " * (width - _width(text))


def write_csv(score: Score, path: AnyPath) -> None:
    """A row for each sentence. The byte-order mark makes spreadsheets read it as UTF-8."""
    names = [*_CSV_FIGURES, *(("cer", "characters", "character_errors") if score.by_character else ())]
    with atomic(path) as temporary, temporary.open("w", -1, "utf-8-sig", "backslashreplace", "") as file:
        writer = csv.writer(file)
        writer.writerow(["id", "speaker", *names, "reference", "hypothesis"])
        for index, key in enumerate(score.ids):
            figures, steps = score.figures([index]), score.by_word.steps(index)
            said = " ".join(step.reference for step in steps if step.reference)
            heard = " ".join(step.hypothesis for step in steps if step.hypothesis)
            labels = map(_inert, (key, score.speakers.get(key) or ""))
            writer.writerow(
                [*labels, *(round(figures[name], 2) for name in names), _inert(said), _inert(heard)]
            )


def _inert(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
