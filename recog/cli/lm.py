"""`recog lm`: build, prune, mix, measure and convert language models."""

import dataclasses
import json
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from recog.base.errors import OutputError, SettingsError
from recog.cli.paths import INPUT, OUTPUT_FOLDER, UPDATED, will_write

if TYPE_CHECKING:
    from recog.lm.ngram import NgramModel
    from recog.lm.ngram.tokens import Layout

log = logging.getLogger(__name__)

_ARPA_SUFFIXES = (".arpa", ".lm", ".gz", ".bz2", ".xz")
_COUNT = click.IntRange(min=1)

_layout_option = click.option(
    "--layout",
    type=click.Choice(["lines", "prose", "verbatim"], case_sensitive=False),
    default="lines",
    help="lines (default): a line break or a full stop ends a sentence. prose: sentences run on across "
    "lines. verbatim: a sentence a line, split at spaces, with its punctuation kept.",
)


def _output_options(function: Callable[..., Any]) -> Callable[..., Any]:
    out_help = "An ARPA file if the name ends in .arpa, .lm, .gz, .bz2 or .xz; otherwise a compact folder."
    quantise_help = "Round the probabilities, for a folder a tenth of the size."
    function = click.option("--quantise", "--quantize", is_flag=True, help=quantise_help)(function)
    return click.option("-o", "--out", type=OUTPUT_FOLDER, required=True, help=out_help)(function)


def _pruning_options(function: Callable[..., Any]) -> Callable[..., Any]:
    threshold_help = "Drop n-grams that improve perplexity by less than this share, such as 1e-8."
    function = click.option("--threshold", type=click.FloatRange(min=0), help=threshold_help)(function)
    return click.option("--max-ngrams", type=_COUNT, help="Prune to this many, over all orders.")(function)


def _spare_word_list(source: Path, out: Path) -> None:
    """A model may be replaced by its new version, but a list of words would stop being one."""
    from recog.base.text import read_utf8

    is_same = source.is_file() and out.is_file() and source.samefile(out)
    if is_same and not re.search(rb"(?im)^[ \t]*\\data\\[ \t]*$", read_utf8(source)):
        raise SettingsError("this would overwrite a list of words", "Choose another name.", out)


def _writer(out: Path, quantise: bool, source: Path | None = None) -> Callable[["NgramModel"], None]:
    """Checks the destination now, before the long work, and returns the function that writes there."""
    from recog.base.storage import check_writable
    from recog.lm.ngram import KIND
    from recog.lm.ngram.arpa import write_arpa

    is_arpa = out.suffix.lower() in _ARPA_SUFFIXES
    if is_arpa and quantise:
        raise SettingsError("an ARPA file cannot be quantised", "Give --out the name of a folder.")
    if is_arpa and out.is_dir():
        raise OutputError("this is a folder", "Give the ARPA file another name.", out)
    will_write([out])
    if source:
        _spare_word_list(source, out)
    if not is_arpa:
        check_writable(out, KIND)

    def write(model: "NgramModel") -> None:
        if is_arpa:
            write_arpa(model, out)
        else:
            model.save(out, quantised=quantise)
        sizes = f"{len(model.words):,} words and {model.num_ngrams:,} n-grams"
        log.info("Wrote %s: order %d, %s.", out, model.order, sizes)

    return write


@click.group("lm")
def command() -> None:
    """Build, prune, mix, measure and convert language models.

    A MODEL is an ARPA file, a compact folder, or a list of words. Files may be compressed.
    """


@command.command()
@click.argument("texts", metavar="TEXT...", type=INPUT, nargs=-1, required=True)
@_output_options
@click.option("--order", type=_COUNT, default=3, show_default=True, help="Words in the longest n-gram.")
@click.option("--vocabulary", type=INPUT, help="The words to have, one on each line. Others become <unk>.")
@click.option("--max-words", type=_COUNT, help="Keep only this many of the commonest words.")
@_pruning_options
@_layout_option
def build(
    texts: tuple[Path, ...],
    out: Path,
    quantise: bool,
    order: int,
    vocabulary: Path | None,
    max_words: int | None,
    max_ngrams: int | None,
    threshold: float | None,
    layout: "Layout",
) -> None:
    """Estimate a Kneser-Ney model from text."""
    from recog.lm.ngram.arpa import read_words
    from recog.lm.ngram.kneser_ney import estimate
    from recog.lm.ngram.prune import prune

    write = _writer(out, quantise)
    words = read_words(vocabulary) if vocabulary else None
    model = estimate(texts, order, vocabulary=words, max_words=max_words, layout=layout)
    write(prune(model, threshold or 0, max_ngrams=max_ngrams))


@command.command("prune")
@click.argument("model", type=UPDATED)
@_output_options
@_pruning_options
def prune_model(
    model: Path, out: Path, quantise: bool, max_ngrams: int | None, threshold: float | None
) -> None:
    """Drop the n-grams that matter least."""
    from recog.lm.ngram import NgramModel
    from recog.lm.ngram.prune import prune

    if threshold is None and max_ngrams is None:
        raise click.UsageError("Say how far to prune, with --max-ngrams or --threshold.")
    write = _writer(out, quantise, model)
    write(prune(NgramModel.load(model), threshold, max_ngrams=max_ngrams))


@command.command("mix")
@click.argument("first", type=UPDATED)
@click.argument("second", type=INPUT)
@_output_options
@click.option("--weight", type=click.FloatRange(0, 1), help="The share of FIRST.  [default: 0.5]")
@click.option("--tune", metavar="TEXT", type=INPUT, help="Choose the weight that suits this held-out text.")
@_layout_option
def mix_models(
    first: Path,
    second: Path,
    out: Path,
    quantise: bool,
    weight: float | None,
    tune: Path | None,
    layout: "Layout",
) -> None:
    """Interpolate two models, whose words may differ."""
    from recog.lm.ngram import NgramModel
    from recog.lm.ngram.mix import best_weight, mix

    if tune and weight is not None:
        raise click.UsageError("Give --weight or --tune, not both.")
    write = _writer(out, quantise, first)
    one, other = NgramModel.load(first), NgramModel.load(second)
    if tune:
        weight = best_weight(one, other, tune, layout)
        log.info("The best weight for %s is %.3f.", first, weight)
    write(mix(one, other, 0.5 if weight is None else weight))


@command.command("perplexity")
@click.argument("model", type=INPUT)
@click.argument("texts", metavar="TEXT...", type=INPUT, nargs=-1, required=True)
@_layout_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def measure(model: Path, texts: tuple[Path, ...], layout: "Layout", as_json: bool) -> None:
    """Measure how well a model predicts text."""
    from recog.lm.ngram import NgramModel
    from recog.lm.ngram.perplexity import perplexity

    result = perplexity(NgramModel.load(model), texts, layout)
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(result)))
        return
    click.echo(f"perplexity     {result.perplexity:.2f}")
    if result.unknown_words and result.perplexity_with_unknown:
        click.echo(f"  with <unk>   {result.perplexity_with_unknown:.2f}")
    click.echo(f"sentences      {result.sentences:,}")
    click.echo(f"words          {result.words:,}")
    click.echo(f"unknown words  {result.unknown_words:,} ({result.unknown_words / result.words:.2%})")


@command.command()
@click.argument("model", type=UPDATED)
@_output_options
def convert(model: Path, out: Path, quantise: bool) -> None:
    """Convert between ARPA and the compact forms."""
    from recog.lm.ngram import NgramModel

    write = _writer(out, quantise, model)
    write(NgramModel.load(model))
