"""Calibrate and measure commands and keywords with the bundled model. Measurements go into the manual."""

import logging
import os
import random
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np

from recog.base.types import Array
from recog.corpus import read_corpus
from recog.frontend.audio import stream_audio
from recog.lm.grammar import Grammar
from recog.model import Model
from scripts.commands import clips, tables, trials
from scripts.commands.calibration import calibrated
from scripts.commands.clips import RATE
from scripts.commands.judging import Listener, outcomes
from scripts.commands.trials import Corpora
from scripts.pages import DOCS, fill, table

PAGE = DOCS / "reference" / "commands.md"
FITTING, MEASURING = 0, 1
COMMAND_SNRS_DB, KEYWORD_SNRS_DB = (6, 24), (10, 10)

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_NOISES_A_CLIP = 4


@click.group(help=__doc__)
def main() -> None:
    logging.disable(logging.WARNING)


def _with_corpora(command: Callable[..., None]) -> click.Command:
    for name in "speech_commands", "dev_clean", "corpora":
        command = click.argument(name, type=_FOLDER)(command)
    return main.command()(command)


@_with_corpora
def calibrate(corpora: Path, dev_clean: Path, speech_commands: Path) -> None:
    """Print the weights and thresholds for `rules.toml`, fitted on half of the speakers."""
    model, data = Model.load(), Corpora.of(corpora, dev_clean, speech_commands)
    degrade = partial(clips.degraded, crowd=clips.babble(clips.half(read_corpus(dev_clean), FITTING)))
    of_commands = list(outcomes(model, trials.command_trials(model, data, FITTING, degrade)))
    of_keywords = list(outcomes(model, trials.keyword_trials(model, data, FITTING, degrade)))
    click.echo("\n".join(calibrated(of_commands, of_keywords)))


@_with_corpora
def commands(corpora: Path, dev_clean: Path, speech_commands: Path) -> None:
    """What grammars take of the other speakers, clean and in real noise, and of that noise alone."""
    model, data, sounds = Model.load(), Corpora.of(corpora, dev_clean, speech_commands), _sounds(corpora)
    degrade = partial(clips.in_noise, sounds=sounds, snrs_db=COMMAND_SNRS_DB)
    made, rules = list(trials.command_trials(model, data, MEASURING, degrade)), model.acoustic.rules.rejection
    near = *trials.NEAR_MISSES, trials.SLIGHT
    listeners = [Listener(model, each) for each in {t.grammar for t in made if t.kind not in near}]
    heard = [clips.hear(model.acoustic, clips.Clip(each, ())) for each in sounds]
    taken = sum(tables.any_passes(listener.judge(each), rules)[0] for listener in listeners for each in heard)
    remark = (
        f"Of {len(sounds)} sounds alone, under each of {len(listeners)} grammars, {taken} gave a command."
    )
    _publish("commands", f"{tables.command_tables(list(outcomes(model, made)), rules)}\n\n{remark}")


@_with_corpora
def keywords(corpora: Path, dev_clean: Path, speech_commands: Path) -> None:
    """Spot lists of keywords in the other speakers' sentences. The true times come from forced alignment."""
    model, data = Model.load(), Corpora.of(corpora, dev_clean, speech_commands)
    degrade = partial(clips.in_noise, sounds=_sounds(corpora), snrs_db=KEYWORD_SNRS_DB)
    judged = list(outcomes(model, trials.keyword_trials(model, data, MEASURING, degrade)))
    _publish("keywords", tables.keyword_table(judged, model.acoustic.rules.rejection))


@main.command()
@click.argument("corpora", type=_FOLDER)
@click.argument("dev_clean", type=_FOLDER)
def wake(corpora: Path, dev_clean: Path) -> None:
    """Misses of real wake phrases, clean and in real noise, against false alarms in read speech."""
    model, rng, sounds = Model.load(), np.random.default_rng(0), _sounds(corpora)
    hear, rules = partial(clips.hear, model.acoustic), model.acoustic.rules.rejection
    spoken = [clips.whole(each) for each in read_corpus(corpora / "wake-words")]
    others = [hear(clips.whole(each)) for each in clips.half(read_corpus(dev_clean), MEASURING)]
    thresholds, rows, curves = np.linspace(0.01, 0.99, 99), [], {}
    for phrase in sorted({clips.text_of(each.words) for each in spoken}):
        listener = Listener(model, Grammar.keywords([phrase]))
        said = [each for each in spoken if clips.text_of(each.words) == phrase]
        in_noise = (clips.in_noise(each, rng, sounds, KEYWORD_SNRS_DB) for each in said * _NOISES_A_CLIP)
        without = [each for each in others if not listener.keywords_in(each)]
        clean, noisy, alarms = (
            np.array([tables.keywords_taken(listener.judge(each), rules, thresholds) for each in group])
            for group in (map(hear, said), map(hear, in_noise), without)
        )
        hours = sum(each.seconds for each in without) / 3600
        missed = (f"{(each[:, 0] == 0).mean():.1%}" for each in (clean, noisy))
        rows.append([phrase, len(said), *missed, f"{alarms[:, 0].sum()} in {hours:.1f} h"])
        curves[phrase] = alarms.sum(axis=0) / hours, 100 * (noisy == 0).mean(axis=0)
    _publish("wake", table(["phrase", "clips", "missed, clean", "missed, in noise", "false alarms"], rows))
    _plot(curves, PAGE.with_name("wake-curve.png"))


@main.command()
@click.argument("speech", type=Path)
def times(speech: Path) -> None:
    """CPU time to read and compile each grammar, and to decode a corpus with it from samples in memory."""
    model, chance = Model.load(), random.Random(0)
    recordings = [each.read(RATE) for each in read_corpus(speech)]
    stems = [word for word in model.words if word.isalpha() and len(word) > 3]
    firsts = chance.sample(stems, 500)
    names = [
        f"{chance.choice(firsts)} {stem[:6]}{chance.choice(['ston', 'ley', 'vich'])}"
        for stem in chance.sample(stems, 10_000)
    ]
    makers = {
        "`digit`": lambda: Grammar.from_file("digit"),
        "`digits`": lambda: Grammar.from_file("digits"),
        "`dates`": lambda: Grammar.from_file("dates"),
        "`currency`": lambda: Grammar.from_file("currency"),
        "10,000 made-up names, each with a guessed word": lambda: Grammar.from_phrases(names),
        "10 keywords": lambda: Grammar.keywords(firsts[:10]),
    }
    for warming in Grammar.from_jsgf("<a> = zorblax;"), Grammar.keywords(["warm"]):
        model.transcribe(recordings[0], RATE, grammar=warming, threshold=0)
    rows = []
    with tempfile.TemporaryDirectory() as os.environ["RECOG_CACHE"]:
        for name, make in makers.items():
            start = time.process_time()
            listening = model.with_grammar(make())
            compiled = time.process_time()
            seconds = sum(listening.transcribe(samples, RATE).duration for samples in recordings)
            speed = seconds / (time.process_time() - compiled)
            rows.append([name, f"{compiled - start:.2f} s", f"{speed:.0f}"])
    _publish("times", table(["grammar", "reading and compiling", "times real time"], rows))


def _sounds(corpora: Path) -> list[Array]:
    paths = sorted(corpora.glob("not-speech/*.ogg"))
    return [np.concatenate(list(stream_audio(path, RATE))) for path in paths]


def _publish(block: str, text: str) -> None:
    click.echo(text)
    fill(PAGE, {block: text})


def _plot(curves: dict[str, tuple[Array, Array]], path: Path) -> None:
    """The first point of each curve is at the default threshold."""
    from matplotlib.figure import Figure

    figure = Figure((6, 3.6), layout="constrained")
    panel = figure.subplots()
    for phrase, (alarms, misses) in curves.items():
        (line,) = panel.plot(alarms[1:], misses[1:], label=phrase)
        panel.plot(alarms[0], misses[0], "o", color=line.get_color())
    panel.set(
        xlabel="false alarms an hour", ylabel="missed in noise at 10 dB, %", xlim=(-0.1, 5), ylim=(0, 40)
    )
    panel.legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
