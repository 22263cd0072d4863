"""Time each stage of the front end on a corpus, in CPU time on one thread.

python -m scripts.benchmark.frontend CORPUS
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click
import numpy as np

from recog.base.types import AnyPath
from recog.corpus import read_corpus
from recog.frontend.bandwidth import NARROWBAND_HZ, bandwidth_hz
from recog.frontend.cepstra import CepstraSettings, compute_cepstra
from recog.frontend.context import Projection
from recog.frontend.normalise import Moments, Normaliser
from recog.training.augment import CONDITIONS, augment

RATE = 16000
WORD_SAMPLES = 6400


def speeds(corpus: AnyPath, *, with_degrading: bool = False) -> dict[str, float]:
    """Times real time for each stage. "samples to features" is PLP, normalisation and projection together."""
    utterances, rng = read_corpus(corpus, need_text=False), np.random.default_rng(0)
    recordings = [utterance.read(RATE) for utterance in utterances]
    audio_seconds = sum(map(len, recordings)) / RATE

    def speed(stage: Callable[[Any], object], inputs: Sequence[Any]) -> float:
        stage(inputs[0])  # Compilation is not timed.
        start = time.process_time()
        for item in inputs:
            stage(item)
        return audio_seconds / (time.process_time() - start)

    plp = partial(compute_cepstra, settings=CepstraSettings())
    cepstra = [plp(samples)[0] for samples in recordings]
    normaliser = Normaliser.train([Moments.of(each) for each in cepstra])
    projection = Projection(4, rng.normal(size=(40, 9 * normaliser.dimension)))
    found = {
        "reading": speed(lambda utterance: utterance.read(RATE), utterances),
        "PLP": speed(plp, recordings),
        "MFCC": speed(partial(compute_cepstra, settings=CepstraSettings(kind="mfcc")), recordings),
        "PLP at 11 warps": speed(partial(plp, warps=np.linspace(0.85, 1.15, 11).tolist()), recordings),
        "normalisation": speed(normaliser.apply, cepstra),
        "running normalisation": speed(lambda each: normaliser.stream().accept(each), cepstra),
        "projection to 40": speed(projection.apply, cepstra),
        "samples to features": speed(
            lambda each: projection.apply(normaliser.apply(plp(each)[0])), recordings
        ),
    }
    for condition in CONDITIONS[1:] if with_degrading else ():
        found[condition] = speed(partial(augment, sample_rate=RATE, condition=condition, rng=rng), recordings)
    return found


@click.command()
@click.argument("corpus")
def main(corpus: str) -> None:
    """Print each stage's speed on CORPUS, and how often audio is taken for telephone-band."""
    for stage, speed in speeds(corpus, with_degrading=True).items():
        click.echo(f"{stage:24}{speed:8,.0f} times real time")
    recordings = [utterance.read(RATE) for utterance in read_corpus(corpus, need_text=False)]
    rng = np.random.default_rng(0)
    words = [each[max(np.abs(each).argmax() - WORD_SAMPLES // 2, 0) :][:WORD_SAMPLES] for each in recordings]
    for condition in ("clean", "telephone", "microphone"):
        for name, clips in (("recordings", recordings), ("0.4 s clips", words)):
            widths = [bandwidth_hz(augment(clip, RATE, condition, rng), RATE) for clip in clips]
            click.echo(
                f"narrowband: {sum(w < NARROWBAND_HZ for w in widths)} of {len(clips)} {condition} {name}"
            )


if __name__ == "__main__":
    main()
