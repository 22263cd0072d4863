"""recog transcribe"""

from __future__ import annotations

import collections
import contextlib
import logging
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from recog.base.errors import InputError, OutputError
from recog.cli.options import decoding_options, take_model, wake_option, wake_threshold_option
from recog.cli.outputs import check_lattice_folder, overwrite_option, placed_writer, transcript_paths
from recog.cli.paths import INPUT, OUTPUT_FOLDER

if TYPE_CHECKING:
    from recog.corpus.utterance import Utterance
    from recog.model import Model
    from recog.results import Result
    from recog.results.formats import Writer

log = logging.getLogger(__name__)

SUFFIXES = {"text": "txt", "json": "json", "srt": "srt", "vtt": "vtt", "ctm": "ctm", "trn": "trn"}


@click.command("transcribe")
@click.argument("inputs", nargs=-1, type=INPUT)
@click.option("--format", "form", type=click.Choice(list(SUFFIXES)), default="text", show_default=True)
@click.option(
    "--out", "--output-dir", type=OUTPUT_FOLDER, metavar="DIR", help="Write a file for each recording here."
)
@overwrite_option
@decoding_options
@click.option("--track", type=click.IntRange(0), metavar="N", help="A video's audio track, counted from 0.")
@click.option("--stream", is_flag=True, help="Recognise live, and write each segment as it ends.")
@click.option("--sample-rate", type=int, metavar="HZ", help="With --stream: - is 16-bit mono with no header.")
@click.option("--microphone", is_flag=True, help="Recognise live from a microphone, until Ctrl-C.")
@click.option("--device", metavar="NAME", help="The microphone's number, or part of its name.")
@wake_option
@wake_threshold_option
@click.option("--wake-timeout", type=float, metavar="SECONDS", help="The wait for a command. [default: 5]")
@click.option("--alternatives", type=click.IntRange(0), default=0, metavar="N", help="N-best lists, in JSON.")
@click.option("--lattices", type=OUTPUT_FOLDER, metavar="DIR", help="Write lattices to this folder.")
@click.option("--lattice-format", type=click.Choice(["kaldi", "slf"]), default="kaldi", show_default=True)
def command(
    inputs: tuple[Path, ...],
    form: str,
    out: Path | None,
    overwrite: bool,
    track: int | None,
    stream: bool,
    sample_rate: int | None,
    microphone: bool,
    device: str | None,
    lattices: Path | None,
    lattice_format: str,
    allow_commands: bool,
    **arguments: Any,
) -> None:
    """Turn speech into text. An input is an audio file, a folder or corpus, or - for standard input."""
    from recog.corpus import is_corpus, read_inputs
    from recog.corpus.utterance import Utterance
    from recog.results import formats, lattice_files

    is_live = stream or microphone
    waking = {name: arguments.pop(name) for name in ("wake_threshold", "wake_timeout")}
    has_waking = arguments["wake"] or any(value is not None for value in waking.values())
    for is_wrong, message in (
        (has_waking and not is_live, "Waking needs --stream or --microphone."),
        (bool(inputs) == microphone, "Give either some INPUTS or --microphone."),
        (device and not microphone, "--device goes with --microphone."),
        (
            sample_rate is not None and not (stream and inputs == (Path("-"),)),
            "--sample-rate needs - --stream.",
        ),
        (is_live and lattices, "--lattices does not go with live recognition."),
        (arguments["alternatives"] and form != "json", "--alternatives needs --format json."),
    ):
        if is_wrong:
            raise click.UsageError(message)
    utterances = [Utterance("microphone", None)] if microphone else read_inputs(inputs, allow_commands)
    utterances = [replace(each, track=track) for each in utterances]
    if form in ("srt", "vtt") and len(utterances) > 1 and not out:
        raise click.UsageError(f"--format {form} holds one recording, not {len(utterances)}. Add --out DIR.")
    is_alone = out or (len(inputs) <= 1 and not any(map(is_corpus, inputs)))
    write = formats.as_words if form == "text" and is_alone else formats.WRITERS[form]
    targets = transcript_paths(utterances, out, SUFFIXES[form], overwrite)

    model, options = take_model(arguments)
    options["alternatives"] = arguments["alternatives"]
    if lattices:
        check_lattice_folder(utterances, model.language.graph.words, lattices, lattice_format, overwrite)
    if is_live:
        from recog.cli.live import line_by_line

        write = line_by_line(write, form == "json") if form in ("text", "json") else write
        outcomes = _live_outcomes(model, options | waking, utterances, sample_rate, microphone, device)
    else:
        outcomes = model.transcribe_parts(utterances, lattices=bool(lattices), **options)
    if lattices:
        outcomes = lattice_files.written(outcomes, model.language.graph.words, lattices, lattice_format)
    writers = (
        placed_writer(write, each.ctm_place(options["channel"])) if form == "ctm" else write
        for each in utterances
    )
    done = [_write_recording(_parts_of_next(outcomes), *each) for each in zip(writers, targets, strict=True)]
    next(outcomes, None)  # Lets the progress bar close, and an interruption out.
    click.get_current_context().exit(0 if all(done) else 1)


def _live_outcomes(
    model: Model,
    options: dict[str, Any],
    utterances: Sequence[Utterance],
    raw_rate: int | None,
    microphone: bool,
    device: str | None,
) -> Iterator[Result | InputError]:
    from recog.cli.live import live_parts
    from recog.frontend.audio import live_input

    channel = options["channel"]
    options = {name: value for name, value in options.items() if name not in ("jobs", "scheduler", "channel")}
    for utterance in utterances:
        try:
            with contextlib.ExitStack() as resources:
                chunks: Iterator[Any] = utterance.stream(rate := model.sample_rate, channel)
                if microphone:
                    chosen = int(device) if device and device.isdecimal() else device
                    rate, chunks = resources.enter_context(live_input.microphone(chosen))
                    log.info("Listening. Ctrl-C stops.")
                elif raw_rate is not None:
                    rate, chunks = raw_rate, live_input.pieces(sys.stdin.buffer)
                yield from live_parts(utterance.id, model.recognizer(rate, **options), chunks)
        except InputError as error:
            yield error


def _parts_of_next(outcomes: Iterator[Result | InputError]) -> Iterator[Result]:
    for outcome in outcomes:
        if isinstance(outcome, InputError):
            raise outcome
        yield outcome
        if outcome.finished:
            return


def _write_recording(parts: Iterator[Result], write: Writer, target: Path | None) -> bool:
    """False if the recording could not be read or its file written. There is then no file."""
    from recog.base.storage import atomic

    last = "\n"
    try:
        with contextlib.ExitStack() as resources:
            file = sys.stdout
            if target is not None:
                temporary = resources.enter_context(atomic(target))
                file = resources.enter_context(
                    temporary.open("w", encoding="utf-8", errors="backslashreplace")
                )
            for text in filter(None, write(parts)):
                print(last := text, end="", file=file, flush=True)
    except InputError as error:
        if target is None and not last.endswith("\n"):
            print(flush=True)
        log.error("%s", error)
        return False
    except OutputError as error:
        log.error("%s", error)
        with contextlib.suppress(InputError):
            collections.deque(parts, 0)  # The next recording's parts come after these.
        return False
    return True
