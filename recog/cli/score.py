"""`recog score`, and the options and output that `recog evaluate` shares with it."""

from __future__ import annotations

import json
import logging
import math
import shutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from recog.base.errors import InputError
from recog.cli.paths import INPUT, OUTPUT_FILE

if TYPE_CHECKING:
    from recog.corpus.utterance import Utterance
    from recog.scoring.findings import Findings
    from recog.scoring.formats import Transcripts
    from recog.scoring.markup import Markup, Transcript

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger(__name__)

FORMATS = ("kaldi", "trn", "stm", "ctm", "json", "srt", "vtt", "whisper", "textgrid", "plain")
_COLOURS = {"S": "yellow", "D": "red", "I": "cyan"}
_FORMAT = click.Choice(FORMATS, case_sensitive=False)


def _read_equivalents(
    ctx: click.Context, _: click.Parameter, path: Path | None
) -> tuple[tuple[str, str], ...]:
    """Read while the options are parsed, so that a bad table fails before a long decode."""
    if path is None:
        return ()
    from recog.scoring.normalise import read_equivalents

    return read_equivalents(path)


def _load_normaliser(ctx: click.Context, _: click.Parameter, name: str | None) -> str | None:
    """So that an install which lacks it fails before a long decode."""
    if name:
        from recog.scoring.normalise import english_normaliser

        english_normaliser()
    return name


def _read_percent(ctx: click.Context, _: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        if 0 <= (value := float(text.strip().removesuffix("%"))) < math.inf:
            return value
    except ValueError:
        pass
    raise click.BadParameter("give a percentage, such as 12.5")


_OPTIONS = (
    click.option("--json", "as_json", is_flag=True, help="Print the figures as one JSON object."),
    click.option("--kaldi", "as_kaldi", is_flag=True, help="Print Kaldi's %WER and %SER lines."),
    click.option("--per-speaker", is_flag=True, help="Add a table of speakers to the summary."),
    click.option("--alignments", is_flag=True, help="Show each sentence that has errors, aligned."),
    click.option("--cer", is_flag=True, help="Add the character error rate."),
    click.option("--csv", "csv_path", type=OUTPUT_FILE, help="Write a row for each sentence."),
    click.option("--report", "report_path", type=OUTPUT_FILE, help="Write a self-contained HTML report."),
    click.option(
        "--compare",
        type=click.Path(path_type=Path, exists=True),
        help="Test the difference from another system's transcripts.",
    ),
    click.option("--max-wer", metavar="PERCENT", callback=_read_percent, help="Exit with 1 above this WER."),
    click.option("--case-sensitive", is_flag=True, help="Count a difference of letter case as an error."),
    click.option("--strip-punctuation", is_flag=True, help="Remove punctuation, and split at hyphens."),
    click.option(
        "--normalise",
        "--normalize",
        type=click.Choice(["english"], case_sensitive=False),
        callback=_load_normaliser,
        help="Equate spellings of numbers, contractions, and British and American words.",
    ),
    click.option(
        "--unicode-form",
        type=click.Choice(["NFC", "NFKC", "none"], case_sensitive=False),
        default="NFC",
        show_default=True,
        help="The form in which text is compared.",
    ),
    click.option(
        "--equivalents",
        type=INPUT,
        callback=_read_equivalents,
        help="A file of 'phrase => replacement' lines, applied to both sides.",
    ),
    click.option("--min-edits", is_flag=True, help="Count the plain edit distance, not sclite's alignment."),
)


def scoring_options(function: F) -> F:
    """Add the options whose values `report_score` takes."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def report_score(
    references: Mapping[str, Transcript],
    hypotheses: Mapping[str, Transcript],
    speakers: Mapping[str, str] | None = None,
    audio: Mapping[str, Utterance] | None = None,
    vocabulary: Iterable[str] | None = None,
    *,
    extra: Mapping[str, Any] | None = None,
    rival: Mapping[str, Transcript] | None = None,
    formats: tuple[str, str] | None = None,
    **options: Any,
) -> None:
    """Score, print, write the files asked for, and exit with 1 if the WER is above `--max-wer`.

    `options` are those of `scoring_options`. `extra` holds further keys for `--json`, and `rival` the
    transcripts of `--compare`.
    """
    from recog.scoring import hints, output, report, significance, wer
    from recog.scoring.findings import Findings
    from recog.scoring.normalise import Normalisation

    normalisation = Normalisation(
        options["unicode_form"],
        options["case_sensitive"],
        options["strip_punctuation"],
        options["equivalents"],
        english=options.get("normalise") == "english",
    )
    method = {"normalisation": normalisation, "min_edits": options["min_edits"]}
    score = wer.score(references, hypotheses, speakers, characters=options["cer"], **method)
    comparison = None
    if rival is not None:
        comparison = significance.compare(score, wer.score(references, rival, speakers, **method))
    findings = Findings(score, vocabulary, comparison, formats)

    _print(findings, extra or {}, options)
    for hint in hints.hints(findings):
        log.warning("%s", hint)
    if options["csv_path"]:
        output.write_csv(score, options["csv_path"])
    if options["report_path"]:
        report.write_report(findings, options["report_path"], audio)
    if options["max_wer"] is not None and score.wer > options["max_wer"]:
        log.error("the WER of %.6g%% is above the limit of %g%%", score.wer, options["max_wer"])
        click.get_current_context().exit(1)


def _print(findings: Findings, extra: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    from recog.scoring import output

    def paint(text: str, edit: str) -> str:
        return click.style(text, fg=_COLOURS[edit]) if edit in _COLOURS else text

    score = findings.score
    lines: list[str] = []
    if options["alignments"]:
        lines += output.alignment_lines(score, shutil.get_terminal_size((100, 24)).columns, paint)
    if options["per_speaker"] and score.sentences_by_speaker:
        lines += [*output.speaker_lines(score), ""]
    elif options["per_speaker"]:
        log.warning("no speakers are known. Give an utt2spk file.")
    if options["as_kaldi"]:
        lines += output.kaldi_lines(score)
    elif not options["as_json"]:
        lines += output.summary_lines(findings)
    # With --json, standard output holds nothing else.
    if lines:
        click.echo("\n".join(lines), err=options["as_json"])
    if options["as_json"]:
        click.echo(json.dumps(findings.to_dict() | dict(extra), ensure_ascii=False))


@click.command()
@click.argument("reference", type=INPUT)
@click.argument("hypothesis", type=INPUT)
@scoring_options
@click.option("--ref-format", type=_FORMAT, help="The reference's format, if its content misleads.")
@click.option("--hyp-format", type=_FORMAT, help="The hypothesis's format.")
@click.option(
    "--markup",
    type=click.Choice(["all", "braces", "none"], case_sensitive=False),
    default="all",
    show_default=True,
    help="What trn and STM text may use: { a / b } and (optional) words, the first alone, or neither.",
)
@click.option(
    "--ids",
    type=click.Choice(["all", "present", "strict"], case_sensitive=False),
    default="all",
    show_default=True,
    help="Count a missing hypothesis as deleted, leave it out, or fail on any missing or extra id.",
)
@click.option("--whole", is_flag=True, help="Score each side as one text, whatever its lines.")
@click.option("--speakers", type=INPUT, help="A file of 'id speaker' lines, such as utt2spk.")
@click.option("--vocabulary", type=INPUT, help="A word list or lexicon, to count out-of-vocabulary words.")
def command(
    reference: Path,
    hypothesis: Path,
    ref_format: str | None,
    hyp_format: str | None,
    markup: Markup,
    ids: str,
    whole: bool,
    speakers: Path | None,
    vocabulary: Path | None,
    **options: Any,
) -> None:
    """Measure the word error rate of any recogniser's transcripts.

    REFERENCE and HYPOTHESIS may each be Kaldi text, trn, STM, CTM, recog's JSON lines, Whisper's output,
    SRT, WebVTT, a TextGrid, plain lines or a corpus. The counts are sclite's.
    """
    from recog.corpus import read_speakers
    from recog.scoring.formats import read_vocabulary
    from recog.scoring.pairing import read_pair, read_rival

    said, heard = read_pair(
        reference,
        hypothesis,
        reference_format=ref_format,
        hypothesis_format=hyp_format,
        markup=markup,
        whole=whole,
    )
    rival = read_rival(said, options["compare"], hyp_format, markup, whole) if options["compare"] else None
    report_score(
        _select(said, [heard, rival] if rival else [heard], ids),
        heard.texts,
        read_speakers(speakers) if speakers else heard.speakers | said.speakers,
        said.audio,
        read_vocabulary(vocabulary) if vocabulary else None,
        rival=rival.texts if rival else None,
        formats=(said.format, heard.format),
        **options,
    )


def _select(said: Transcripts, systems: list[Transcripts], mode: str) -> Mapping[str, Transcript]:
    """The references that `--ids` has scored."""
    from recog.base.text import list_some

    texts = said.texts
    for heard in systems if mode != "all" else ():
        if mode == "strict" and (odd := sorted(texts.keys() ^ heard.texts.keys())):
            problem = f"these ids are on one side only: {list_some(odd)}"
            raise InputError(problem, "Add them, or leave out --ids strict.", heard.path)
        if missing := [key for key in texts if key not in heard.texts]:
            log.warning("%s: no hypothesis, so left out: %s", heard.path, list_some(missing))
            texts = {key: text for key, text in texts.items() if key in heard.texts}
    if said.texts and not texts:
        raise InputError("no reference has a hypothesis", "Check the files.", systems[0].path)
    return texts
