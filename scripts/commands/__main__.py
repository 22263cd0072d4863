"""Calibrate and measure voice commands and keyword spotting, with the bundled model. Tables are Markdown."""

import logging
import os
import random
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import click
import numpy as np

from recog.base.types import Array
from recog.corpus import read_corpus
from recog.corpus.utterance import Utterance
from recog.lm.grammar import Grammar
from recog.model import Model
from recog.results import Result, Segment
from scripts.commands.judging import Judged, fit, judge, normalised_cross_entropy, occurrences
from scripts.commands.trials import RATE, aligned, command_trials, keyword_trials

THRESHOLDS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.5)
KEYWORD_THRESHOLDS = (0.05, 0.1, 0.2, 0.5, 0.8)
LONG_KEYWORD_PHONES = 6
APPLIANCES = """
public <command> = [please] (<switch> | <set> | stop | cancel | what time is it);
<switch> = (turn | switch) (on | off) [the] (light | lights | radio | fan | heating);
<set> = set [the] (volume | temperature) to <numbers.number>;
"""


@click.group(help=__doc__)
def main() -> None:
    logging.disable(logging.WARNING)


@main.command()
@click.argument("an4_train", type=Path)
@click.argument("dev_clean", type=Path)
@click.option("--without", type=Path, help="A corpus whose recordings are kept for `curve` and `keywords`.")
def calibrate(an4_train: Path, dev_clean: Path, without: Path | None) -> None:
    """Fit the weights of `RejectionRules`, and show each threshold on those trials with the saved ones."""
    model, kept = Model.load(), {each.id for each in read_corpus(without)} if without else set()
    an4 = list(aligned(model, read_corpus(an4_train)))
    books = list(aligned(model, [each for each in read_corpus(dev_clean) if each.id not in kept][::8]))
    judged: dict[str, list[Judged]] = defaultdict(list)
    inside: dict[str, list[bool]] = defaultdict(list)
    for trials in command_trials(an4, books):
        judged[trials.name] += judge(model, trials)
        inside[trials.name] += [trials.grammar.match(clip.text) is not None for clip in trials.clips]
    commands = [each for group in judged.values() for each in group]
    spotted = [each for trials in keyword_trials(books, 2) for each in judge(model, trials)]
    for name, proposals in ("command", commands), ("keyword", spotted):
        weights = fit(proposals)
        entropy = normalised_cross_entropy(proposals, weights)
        click.echo(f"{name}_weights = Evidence{tuple(weights)}  # normalised cross-entropy {entropy:.2f}")
    rows, saved = [], model.acoustic.rules.rejection.command_weights
    for name, group in judged.items():
        num_inside, num_outside = sum(inside[name]), inside[name].count(False)
        sure = np.array([each.confidence(saved) for each in group])[:, None] >= THRESHOLDS
        if num_inside:
            right = sure[[each.is_right for each in group]].sum(axis=0)
            rows.append([f"{name}: errors in {num_inside}", *_percent(1 - right / num_inside)])
        accepted = sure[[each.is_outside for each in group]].sum(axis=0)
        rows.append(
            [f"{name}: segments accepted from {num_outside} others", *_percent(accepted / num_outside)]
        )
    _table(["threshold", *THRESHOLDS], rows)


@main.command()
@click.argument("fsdd", type=Path)
@click.argument("sentences", type=Path)
@click.option("--plot", type=Path, help="Where to draw the curve.")
def curve(fsdd: Path, sentences: Path, plot: Path | None) -> None:
    """Errors on spoken digits against the share of ordinary sentences that a grammar accepts."""
    model, digits, others = Model.load(), read_corpus(fsdd), read_corpus(sentences)
    thresholds = np.union1d(THRESHOLDS, np.geomspace(0.005, 0.9, 60))
    grammars = {name: Grammar.from_file(name) for name in ("digit", "digits")}
    grammars["appliances"] = Grammar.from_jsgf(APPLIANCES)

    def passes(segment: Segment) -> Array:
        """At each threshold, and last at the default."""
        seconds = sum(word.end - word.start for word in segment.words)
        usual = model.acoustic.rules.rejection.command_threshold(seconds)
        return np.mean([word.confidence for word in segment.words]) >= np.append(thresholds, usual)

    def share_passing(results: Iterable[Sequence[Segment]]) -> Array:
        none = np.zeros(len(thresholds) + 1, bool)
        return np.mean([np.any([none, *map(passes, segments)], axis=0) for segments in results], axis=0)

    errors, accepted = {}, {}
    for name, grammar in grammars.items():
        accepted[name] = share_passing(result.segments for result in _decode(model, grammar, others))
    for name, how in ("digit", "by speaker"), ("digit", "each clip alone"), ("digits", "by speaker"):
        clips = digits if how == "by speaker" else [Utterance(each.id, each.audio) for each in digits]
        pairs = zip(digits, _decode(model, grammars[name], clips), strict=True)
        right = (result.segments if (result.text.upper(),) == each.words else () for each, result in pairs)
        errors[name, how] = 1 - share_passing(right)
    shown = np.append(np.isin(thresholds, THRESHOLDS), True)
    rows = [[f"clips wrong: `{name}`, {how}", *_percent(each[shown])] for (name, how), each in errors.items()]
    rows += [[f"sentences accepted: `{name}`", *_percent(each[shown])] for name, each in accepted.items()]
    _table(["threshold", *THRESHOLDS, "default"], rows)
    if plot:
        from matplotlib.figure import Figure

        figure = Figure((6, 3.6), layout="constrained")
        panel = figure.subplots()
        for (name, how), each in errors.items():
            (line,) = panel.plot(100 * accepted[name][:-1], 100 * each[:-1], label=f"{name}, {how}")
            panel.plot(100 * accepted[name][-1], 100 * each[-1], "o", color=line.get_color())
        panel.set(
            xlabel="sentences accepted, %", ylabel="digits wrong or rejected, %", xlim=(0, 20), ylim=(0, 25)
        )
        panel.legend()
        figure.savefig(plot, dpi=100)


@main.command()
@click.argument("sentences", type=Path)
def keywords(sentences: Path) -> None:
    """Spot two lists of 50 keywords in running speech. The true times come from forced alignment."""
    model = Model.load()
    books = list(aligned(model, read_corpus(sentences)))

    def is_long(text: str) -> bool:
        phones = sum(len(model.pronouncer.lexicon[word][0].phones) for word in text.split())
        return phones >= LONG_KEYWORD_PHONES

    hours = sum(len(clip.samples) for clip in books) / RATE / 3600
    lists = list(keyword_trials(books, 2))
    judged = [each for trials in lists for each in judge(model, trials)]
    spoken = [text for each in lists for clip in books for text, _, _ in occurrences(each.grammar, clip)]
    rows, weights = [], model.acoustic.rules.rejection.keyword_weights
    for name, long in (f"{LONG_KEYWORD_PHONES} phones or more", True), ("shorter", False):
        count = sum(is_long(text) == long for text in spoken)
        distinct = len({text for text in spoken if is_long(text) == long})
        group = [each for each in judged if is_long(each.text) == long]
        sure = np.array([each.confidence(weights) for each in group])[:, None] >= KEYWORD_THRESHOLDS
        right = np.array([each.is_right for each in group])
        rows.append([f"{name}: found, of {count}", *_percent(sure[right].sum(axis=0) / count)])
        alarms = sure[~right].sum(axis=0) / distinct / hours
        rows.append([f"{name}: false alarms a keyword an hour", *(f"{each:.1f}" for each in alarms)])
    _table(["threshold", *KEYWORD_THRESHOLDS], rows)
    click.echo(f"Normalised cross-entropy: {normalised_cross_entropy(judged, weights):.2f}")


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
    _table(["grammar", "reading and compiling", "times real time"], rows)


def _decode(model: Model, grammar: Grammar, utterances: Sequence[Utterance]) -> list[Result]:
    results = list(model.transcribe_all(utterances, grammar=grammar, threshold=0, jobs=1))
    for result in results:
        if not isinstance(result, Result):
            raise click.ClickException(str(result))
    return [result for result in results if isinstance(result, Result)]


def _percent(shares: Iterable[float]) -> list[str]:
    return [f"{100 * share:.1f}%" for share in shares]


def _table(head: Sequence[object], rows: Sequence[Sequence[object]]) -> None:
    for row in head, ["---"] * len(head), *rows:
        click.echo(f"| {' | '.join(map(str, row))} |")


if __name__ == "__main__":
    main()
