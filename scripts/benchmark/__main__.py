"""The command line."""

import logging
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from recog.base.errors import RecogError
from scripts.benchmark import systems
from scripts.benchmark.bench import Bench
from scripts.benchmark.parts import NEED_THE_MODEL, PARTS
from scripts.benchmark.report import write_pages
from scripts.pages import ROOT

FOLDER = click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path)


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--data", type=FOLDER, required=True, help="The folder that holds corpora/ and lm/.")
@click.option("--work", type=Path, default=ROOT / "work" / "benchmark", help="Where results are kept.")
@click.option("--earlier", type=FOLDER, help="A git checkout of another version of recog, to compare with.")
@click.option("--librispeech", type=FOLDER, help="Train the model of the Kaldi comparison on this corpus.")
@click.option("--model", type=FOLDER, help="That model, already trained.")
@click.option("--every", type=click.IntRange(1), default=1, metavar="N", help="Try every Nth recording.")
@click.option("--again", is_flag=True, help="Forget what these parts measured before.")
def main(
    parts: tuple[str, ...],
    data: Path,
    work: Path,
    earlier: Path | None,
    librispeech: Path | None,
    model: Path | None,
    every: int,
    again: bool,
) -> None:
    """Measure recog and its peers, in all parts or in those named. Run it again to resume.

    It needs Linux and the extra `benchmark`. The tables go into the manual, or with --every into WORK.
    """
    logging.basicConfig(format="%(message)s")
    logging.getLogger("scripts").setLevel(logging.INFO)
    if librispeech and model:
        raise click.UsageError("Give --librispeech or --model, not both.")
    if earlier and not (earlier / "recog" / "__main__.py").is_file():
        raise click.UsageError(f"{earlier} is not a checkout of recog.")
    bench = Bench(data, work.resolve() / f"every-{every}", every, model, librispeech, earlier)
    try:
        for name in dict.fromkeys(parts or PARTS):
            if name in NEED_THE_MODEL and not bench.model.exists():
                logging.warning("%s: left out, since it needs --librispeech or --model", name)
            elif name == "earlier" and not earlier:
                logging.warning("earlier: left out, since it needs --earlier")
            else:
                if again:
                    bench.forget(name)
                with threadpool_limits(1):
                    PARTS[name](bench)
        results = {name: bench.results(name) for name in PARTS} | {"systems": systems.scored(bench)}
        click.echo(write_pages(results, None if every == 1 else bench.work))
    except RecogError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
