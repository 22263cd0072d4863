"""Print the normalised cross-entropy of a model's word confidences, and plot their reliability.

    python -m scripts.evaluate.confidence CORPUS [--model DIR] [--preset NAME ...] [--plot FILE]

The corpus must not be the one on which `recog tune` fitted the calibration.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from recog import Model, Result, read_corpus
from recog.base.types import Array
from recog.decoding.confidence import normalised_cross_entropy
from recog.decoding.options import PRESETS
from recog.search.lattice.mbr import minimum_risk_path
from recog.search.lattice.posteriors import confident_path
from recog.training.tuning import judge

BINS, LEAST_WORDS_PLOTTED = 10, 20


def reliability(confidences: Array, correct: Array) -> Array:
    """For each bin of confidence that has words, a row of their number, mean confidence and share right."""
    bins = np.minimum(confidences * BINS, BINS - 1).astype(int)
    return np.array(
        [(sum(bins == n), confidences[bins == n].mean(), correct[bins == n].mean()) for n in np.unique(bins)]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--preset", nargs="+", choices=list(PRESETS), default=list(PRESETS))
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()

    model, utterances = Model.load(options.model), read_corpus(options.corpus)
    references = {each.id: each.words or () for each in utterances}
    figure = Figure((3.1 * len(options.preset), 3.3), layout="constrained")
    print(
        "| preset | WER | NCE, raw | NCE, calibrated | mean gap, raw | mean gap, calibrated |\n"
        + "|---" * 6
        + "|"
    )
    for preset, panel in zip(
        options.preset, figure.subplots(1, len(options.preset), squeeze=False)[0], strict=True
    ):
        # Results round their confidences, so the posteriors come from the lattices.
        choose = minimum_risk_path if PRESETS[preset].minimum_risk else confident_path
        words = {
            result.id: [
                word for each in result.lattices for word in choose(each.lattice, *each.weights).words
            ]
            for result in model.transcribe_all(utterances, preset=preset, jobs=options.jobs, lattices=True)
            if isinstance(result, Result)
        }
        posteriors, correct, scored = judge({key: references[key] for key in words}, words)
        panel.plot([0, 1], [0, 1], color="0.7", linewidth=1)
        entropies, gaps = [], []
        for label, confidences in (
            ("raw", posteriors),
            ("calibrated", model.calibration.confidences(posteriors)),
        ):
            counts, claimed, right = reliability(confidences, correct).T
            entropies.append(normalised_cross_entropy(confidences, correct))
            gaps.append(np.average(abs(claimed - right), weights=counts))
            shown = counts >= LEAST_WORDS_PLOTTED
            panel.plot(claimed[shown], right[shown], "o-", markersize=4, label=label)
        panel.set(title=preset, xlabel="confidence", ylabel="share of words right", aspect="equal")
        panel.legend()
        print(
            f"| {preset} | {scored.wer:.1f} | " + " | ".join(f"{x:.3f}" for x in entropies + gaps) + " |",
            flush=True,
        )
    if options.plot:
        figure.savefig(options.plot, dpi=100)


if __name__ == "__main__":
    main()
