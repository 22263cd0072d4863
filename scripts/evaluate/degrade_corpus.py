"""Write a synthetically degraded copy of a corpus as a Kaldi data folder.

python -m scripts.evaluate.degrade_corpus CORPUS OUT --condition room+noise
"""

import sys
import zlib
from pathlib import Path

import click
import numpy as np
import soundfile

from recog.base.errors import InputError, OutputError, RecogError
from recog.base.progress import task
from recog.base.storage import atomic
from recog.cli.display import notices_and_progress
from recog.corpus import read_corpus
from recog.corpus.utterance import Utterance
from recog.frontend.audio import conform
from recog.training.augment import CONDITIONS, TELEPHONE_RATE, augment, check_condition

SAMPLE_RATE = 16000


def write_degraded(utterance: Utterance, condition: str, seed: int, stem: Path) -> Path:
    """A condition that ends in "mulaw" gives an 8 kHz µ-law WAV, and any other a 16 kHz FLAC."""
    # Seeding by id gives a recording the same treatment whatever else the corpus holds.
    rng = np.random.default_rng([seed, zlib.crc32(utterance.id.encode())])
    *first, last = check_condition(condition)
    as_mu_law = last == "mulaw"
    before_saving = "+".join(first or ["clean"]) if as_mu_law else condition
    samples = augment(utterance.read(SAMPLE_RATE), SAMPLE_RATE, before_saving, rng)
    rate, subtype, suffix = (
        (TELEPHONE_RATE, "ULAW", ".wav") if as_mu_law else (SAMPLE_RATE, "PCM_16", ".flac")
    )
    path = stem.with_suffix(suffix)
    soundfile.write(path, conform(samples, SAMPLE_RATE, rate).clip(-1, 1), rate, subtype)
    return path


def degrade_corpus(corpus: Path, out: Path, condition: str, seed: int) -> int:
    """Returns the number of recordings that could not be read."""
    check_condition(condition)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise OutputError("this exists", "Choose a new or empty folder.", out)
    utterances = read_corpus(corpus, need_text=False)
    tables: dict[str, list[str]] = {"wav.scp": [], "text": [], "utt2spk": []}
    with atomic(out) as folder, task("Degrading", len(utterances)) as advance:
        (folder / "audio").mkdir(parents=True)
        for number, utterance in enumerate(utterances):
            advance(1)
            try:
                # Files are numbered, since an id may hold characters that a file's name cannot.
                path = write_degraded(utterance, condition, seed, folder / "audio" / f"{number:06d}")
            except InputError as error:
                click.echo(f"error: {error}", err=True)
                continue
            tables["wav.scp"].append(f"{utterance.id} audio/{path.name}\n")
            if utterance.words is not None:
                tables["text"].append(" ".join([utterance.id, *utterance.words]) + "\n")
            if utterance.speaker:
                tables["utt2spk"].append(f"{utterance.id} {utterance.speaker}\n")
        for name, lines in tables.items():
            if lines:
                (folder / name).write_text("".join(lines), encoding="utf-8")
    return len(utterances) - len(tables["wav.scp"])


@click.command()
@click.argument("corpus", type=click.Path(path_type=Path))
@click.argument("out", type=click.Path(path_type=Path))
@click.option("--condition", required=True, help=f"One of {', '.join(CONDITIONS)}; or several joined by +.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def main(corpus: Path, out: Path, condition: str, seed: int) -> None:
    """Write a synthetically degraded copy of CORPUS to OUT, as a Kaldi data folder."""
    try:
        with notices_and_progress(quiet=False):
            failures = degrade_corpus(corpus, out, condition, seed)
    except RecogError as error:
        raise click.ClickException(str(error)) from None
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
