"""The command line."""

import logging
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from recog.base.errors import RecogError
from scripts.benchmark.bench import ROOT, Bench
from scripts.benchmark.page import PAGE, measured_tables, write_page
from scripts.benchmark.parts import NEED_THE_MODEL, PARTS, conditions
from scripts.benchmark.tables import verdicts

FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--data", type=FOLDER, required=True, help="The folder that holds corpora/ and lm/.")
@click.option("--work", type=Path, default=ROOT / "work" / "benchmark", help="Where results are kept.")
@click.option("--librispeech", type=FOLDER, help="Train the model of the Kaldi comparison on this corpus.")
@click.option("--model", type=FOLDER, help="That model, already trained.")
@click.option("--every", type=click.IntRange(1), default=1, metavar="N", help="Test on every Nth recording.")
@click.option("--again", is_flag=True, help="Forget what these parts measured before.")
@click.option("--page", type=Path, help="[default: docs/reference/performance.md, or in WORK with --every]")
def main(
    parts: tuple[str, ...],
    data: Path,
    work: Path,
    librispeech: Path | None,
    model: Path | None,
    every: int,
    again: bool,
    page: Path | None,
) -> None:
    """Measure recog and its peers, in all parts or in those named. Run it again to resume.

    It needs Linux, two quiet cores, and the packages pocketsphinx, kaldi-decoder and kaldifst.
    """
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    if librispeech and model:
        raise click.UsageError("Give --librispeech or --model, not both.")
    bench = Bench(data, work / f"every-{every}", every, model, librispeech)
    chosen = [name for name in PARTS if name in parts or not parts]
    try:
        facts = conditions(bench)
        for name in chosen if again else ():
            bench.forget(name)
        with threadpool_limits(1):
            for name in chosen:
                if name in NEED_THE_MODEL and not bench.model.exists():
                    logging.warning("%s: left out, since it needs --librispeech or --model", name)
                else:
                    PARTS[name](bench)
        results = {name: bench.results(name) for name in PARTS} | {"conditions": facts}
        write_page(results, page or (PAGE if every == 1 else bench.work / PAGE.name))
    except RecogError as error:
        raise click.ClickException(str(error)) from None
    click.echo("\n\n".join([*measured_tables(results).values(), verdicts(results)]))


if __name__ == "__main__":
    main()
