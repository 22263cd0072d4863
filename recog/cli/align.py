"""recog align"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from recog.base.errors import InputError, OutputError
from recog.cli.options import commands_option, model_option
from recog.cli.outputs import overwrite_option, placed_ctm, spare_neighbours, transcript_paths
from recog.cli.paths import INPUT, OUTPUT_FOLDER, will_write
from recog.corpus.utterance import Utterance

if TYPE_CHECKING:
    from recog.alignment.aligned import AlignedText
    from recog.model import Model

log = logging.getLogger(__name__)

SUFFIXES = {"json": "json", "ctm": "ctm", "phone-ctm": "ctm", "textgrid": "TextGrid"}


@click.command("align")
@click.argument("audio", type=INPUT)
@click.argument("text", type=INPUT, required=False)
@model_option
@click.option(
    "--format",
    "format_name",
    type=click.Choice(list(SUFFIXES), case_sensitive=False),
    help="[default: by the ending of --out, or else json]",
)
@click.option(
    "--out",
    type=OUTPUT_FOLDER,
    metavar="PATH",
    help="A file, or a corpus's folder. [default: standard output]",
)
@click.option("--channel", type=click.IntRange(0), metavar="N", help="Use one channel, counted from 0.")
@click.option("--track", type=click.IntRange(0), metavar="N", help="A video's audio track, counted from 0.")
@overwrite_option
@commands_option
def command(
    audio: Path,
    text: Path | None,
    model: Path | None,
    format_name: str | None,
    out: Path | None,
    channel: int | None,
    track: int | None,
    overwrite: bool,
    allow_commands: bool,
) -> None:
    """Find when each word and phone of a text is spoken.

    TEXT is a file of ordinary text, with punctuation, numbers and abbreviations, or subtitles or a TextGrid.
    The recording may be of any length, and either may have passages that the other lacks. Without TEXT,
    AUDIO is a corpus, and each of its transcripts is aligned.
    """
    from recog.corpus import is_corpus, read_corpus
    from recog.frontend.audio import Track
    from recog.model import Model

    if text is None:
        if not is_corpus(audio):
            raise click.UsageError("Give a recording and its TEXT, or a corpus.")
        if format_name == "textgrid" and not out:
            raise click.UsageError("--format textgrid holds one recording. Add --out DIR.")
        utterances = [replace(u, track=track) for u in read_corpus(audio, allow_commands=allow_commands)]
        form = format_name or "json"
        targets = transcript_paths(utterances, out, SUFFIXES[form], overwrite)
        done = list(_align_corpus(Model.load(model), utterances, targets, form, channel))
        click.get_current_context().exit(0 if all(done) else 1)

    if out and not format_name and out.suffix.lower() in (".srt", ".vtt", ".trn", ".csv", ".lab"):
        raise click.UsageError(f"{out.suffix} is not written here. The formats are: {', '.join(SUFFIXES)}.")
    if out and out.is_dir():
        raise click.UsageError(f"{out} is a folder. Give --out the path of a file.")
    if out:
        will_write([out])
        spare_neighbours([out], [audio], overwrite)
    words, loaded = _words_of(text), Model.load(model)
    try:
        aligned = loaded.align(audio if track is None else Track(audio, track), words, channel=channel)
    except InputError as error:
        raise InputError(error.problem, error.remedy, error.path or text, error.line) from None
    form = format_name or (out.suffix[1:].lower() if out else "json")
    _write(_formatted(aligned, form, Utterance(aligned.id, audio).ctm_place(channel)), out)


def _words_of(path: Path) -> str:
    """The text as it is, or what is said in a file with times and markup."""
    from recog.base.text import read_text
    from recog.corpus import textgrid
    from recog.scoring import captions

    text = read_text(path)
    if textgrid.is_textgrid(text):
        return "\n".join(turn.text for turn in textgrid.parse_turns(text, path))
    lines = [line.strip() for line in text.split("\n")]
    if kind := captions.kind_of([line for line in lines if line]):
        return " ".join(captions.spoken_words(lines, kind == "srt"))
    return text


def _align_corpus(
    model: Model,
    utterances: Sequence[Utterance],
    targets: Sequence[Path | None],
    form: str,
    channel: int | None,
) -> Iterator[bool]:
    """Whether each was aligned and written."""
    from recog.base.progress import task

    with task("Aligning", len(utterances)) as advance:
        for utterance, target in zip(utterances, targets, strict=True):
            try:
                samples = utterance.read(model.sample_rate, channel)
                aligned = model.align(samples, " ".join(utterance.words or ()), model.sample_rate)
                _write(
                    _formatted(replace(aligned, id=utterance.id), form, utterance.ctm_place(channel)), target
                )
            except (InputError, OutputError) as error:
                log.error("%s: %s", utterance.id, error)
                yield False
            else:
                yield True
            advance(1)


def _later(aligned: AlignedText, seconds: float) -> AlignedText:
    """A segment's alignment, on the clock of its recording."""

    def at(time: float) -> float:
        return round(time + seconds, 3)

    words = tuple(
        word
        if word.start is None or word.end is None
        else replace(
            word,
            start=at(word.start),
            end=at(word.end),
            phones=tuple(replace(each, start=at(each.start), end=at(each.end)) for each in word.phones),
        )
        for word in aligned.words
    )
    unmatched = tuple((at(start), at(end)) for start, end in aligned.unmatched_audio)
    return replace(aligned, duration=at(aligned.duration), words=words, unmatched_audio=unmatched)


def _formatted(aligned: AlignedText, form: str, place: tuple[str, str, float]) -> str:
    if form in ("ctm", "phone-ctm"):
        return placed_ctm(aligned.to_ctm(phones=form == "phone-ctm"), *place)
    aligned = _later(aligned, place[2]) if place[2] else aligned
    return aligned.to_textgrid() if form == "textgrid" else aligned.to_json()


def _write(output: str, path: Path | None) -> None:
    from recog.base.storage import atomic

    if path is None:
        click.echo(output, nl=False)
        return
    with atomic(path) as temporary:
        temporary.write_text(output, encoding="utf-8", errors="backslashreplace")
