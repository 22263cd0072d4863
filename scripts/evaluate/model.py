"""Print a model's word error rates, with a row for each corpus and preset and a column for each way.

    python -m scripts.evaluate.model CORPUS... [--model DIR] [--preset NAME ...] [--way NAME ...]

`files` decodes each recording alone, and `live` makes each a stream of its own. `speakers` uses the corpus's
speakers. Any other way is a synthetic condition, such as `mulaw` or `room+noise`, with each recording alone.
"""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from recog import Model, RecogError, read_corpus
from recog.corpus.utterance import Utterance
from recog.decoding.options import PRESETS
from recog.scoring.wer import score
from scripts.evaluate.degrade_corpus import write_degraded
from scripts.pages import table

CHUNKS_A_SECOND = 10


def from_files(model: Model, utterances: Sequence[Utterance], preset: str, jobs: int) -> dict[str, list[str]]:
    heard = {}
    for result in model.transcribe_all(utterances, preset=preset, jobs=jobs):
        if isinstance(result, RecogError):
            raise result
        heard[result.id] = result.text.split()
    return heard


def from_stream(model: Model, utterance: Utterance, preset: str) -> list[str]:
    recognizer = model.recognizer(model.sample_rate, preset=preset, adapt=False)
    samples, length = utterance.read(model.sample_rate), model.sample_rate // CHUNKS_A_SECOND
    chunks = (samples[start : start + length] for start in range(0, len(samples), length))
    segments = [segment for chunk in chunks for segment in recognizer.accept(chunk)] + recognizer.finish()
    return [word.word for segment in segments for word in segment.words]


def words_heard(
    model: Model, utterances: Sequence[Utterance], way: str, preset: str, jobs: int
) -> dict[str, list[str]]:
    if way == "speakers":
        return from_files(model, utterances, preset, jobs)
    if way == "files":
        return from_files(model, [replace(each, speaker=None) for each in utterances], preset, jobs)
    if way == "live":
        return {each.id: from_stream(model, each, preset) for each in utterances}
    with tempfile.TemporaryDirectory() as folder:
        degraded = [
            Utterance(each.id, write_degraded(each, way, 0, Path(folder, str(number))))
            for number, each in enumerate(utterances)
        ]
        return from_files(model, degraded, preset, jobs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpora", type=Path, nargs="+")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--preset", nargs="+", choices=list(PRESETS), default=["balanced"])
    parser.add_argument("--way", nargs="+", default=["files", "live", "mulaw"])
    parser.add_argument("--every", type=int, default=1, metavar="N", help="keep every Nth recording")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()

    def cell(utterances: Sequence[Utterance], way: str, preset: str) -> str:
        """Where there are no transcripts, nothing was said, and every word is an error."""
        heard = words_heard(model, utterances, way, preset, options.jobs)
        if any(each.words for each in utterances):
            return f"{score({each.id: each.words or () for each in utterances}, heard).wer:.1f}"
        return f"{sum(map(len, heard.values()))} words"

    try:
        model = Model.load(options.model)
        corpora = [(path, read_corpus(path, need_text=False)[:: options.every]) for path in options.corpora]
        rows = [
            [label(path), preset, *(cell(utterances, way, preset) for way in options.way)]
            for path, utterances in corpora
            for preset in options.preset
        ]
    except RecogError as error:
        parser.exit(1, f"error: {error}\n")
    print(table(["corpus", "preset", *options.way], rows))


def label(corpus: Path) -> str:
    return f"{corpus.parent.name}/{corpus.name}" if corpus.name in ("train", "dev", "test") else corpus.name


if __name__ == "__main__":
    main()
