"""The command line."""

import logging
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from recog.base.errors import RecogError
from recog.corpus import read_corpus
from recog.model import Model
from scripts.papers.lab import Lab
from scripts.papers.systems import QUICK, Plan

EXISTING = click.Path(exists=True, path_type=Path)


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--model", type=EXISTING, required=True, help="A Gaussian model, trained on the same corpus.")
@click.option("--train", type=EXISTING, required=True, help="The training corpus.")
@click.option("--test", type=EXISTING, required=True, help="The corpus on which to count errors.")
@click.option("--lm", type=EXISTING, help="A language model to use in place of the model's own.")
@click.option("--work", type=Path, required=True, help="A folder for results. Give it again to resume.")
@click.option("--page", type=Path, help="The page to write, with plots beside it.  [default: WORK/papers.md]")
@click.option("--quick", is_flag=True, help="Make few passes and draw few samples, as a trial on AN4.")
@click.option(
    "--only", default="*", metavar="GLOB", help="Take only the steps so named, and those they need."
)
def main(
    model: Path,
    train: Path,
    test: Path,
    lm: Path | None,
    work: Path,
    page: Path | None,
    quick: bool,
    only: str,
) -> None:
    """Repeat the experiments of the three papers on one core, and write their tables and plots."""
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    try:
        seed = Model.load(model).with_lm(lm) if lm else Model.load(model)
        lab = Lab(work, QUICK if quick else Plan(), seed, read_corpus(train), read_corpus(test))
        with threadpool_limits(1):
            lab.run(only)
        if lab.unfinished:
            click.echo(f"No page yet: {len(lab.unfinished)} steps remain, from {lab.unfinished[0]} on.")
            return
        from scripts.papers.page import write_page

        page = page or work / "papers.md"
        write_page(lab, page)
    except RecogError as error:
        raise click.ClickException(str(error)) from None
    click.echo(page)


if __name__ == "__main__":
    main()
