"""Rebuild the bundled English model.

    python -m scripts.english BOOKS_TEXT MODERN_TEXTS --training CORPUS... --development CORPUS... --noise DIR

The texts are as for `scripts.english.language`. The confidences are calibrated on the development corpora.
Finished parts are kept in the work folder, so a second run goes on where the first one stopped.
"""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from recog.corpus import read_corpus
from recog.decoding.confidence import Calibration
from recog.decoding.dictation import Dictation
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.lm.ngram import NgramModel
from recog.model import BUNDLED, Model
from recog.training.network.stage import NetworkStage
from recog.training.recipe import Recipe
from recog.training.trainer import train_acoustic_model
from recog.training.tuning import judge
from recog.training.work_folder import open_work_folder
from recog.workers.executor import Threads
from scripts.english import corpus as english_corpus
from scripts.english import language as english_language

RECIPE = Path(__file__).with_name("recipe.toml")


def train_acoustics(corpus: Path, noise: Path, guesser: Guesser, recipe: Recipe, out: Path) -> None:
    """Saved as a model of one word, so that the real graph can be rebuilt without training again."""
    pronouncer = Pronouncer.of(english_language.dictionary(), guesser)
    with (
        NetworkStage.open(recipe.cepstra, noise, None, None) as network,
        open_work_folder(f"{out}.work") as work,
    ):
        acoustic, _, pronouncer, history = train_acoustic_model(
            read_corpus(corpus), pronouncer, recipe, Threads(), work, network
        )
        one_word = Dictation.compile(NgramModel.uniform(["yes"]), pronouncer, acoustic.tree)
        Model(acoustic, pronouncer, one_word, recipe.search, history).save(out)


def assemble(acoustics: Model, language: Path, recipe: Recipe) -> Model:
    """Training's pronunciations are kept where it learnt which is commonest."""
    lexicon, learnt = Lexicon.load(language / "lexicon"), acoustics.pronouncer.lexicon

    def is_reweighted(word: str) -> bool:
        return word in learnt and {each.phones for each in learnt[word]} == {
            each.phones for each in lexicon[word]
        }

    lexicon = Lexicon({word: (learnt if is_reweighted(word) else lexicon)[word] for word in lexicon})
    model = replace(
        acoustics, pronouncer=replace(acoustics.pronouncer, lexicon=lexicon), search=recipe.search
    )
    return model.with_lm(language / "large_lm", graph_lm=language / "small_lm")


def calibrated(model: Model, corpora: Sequence[Path]) -> Model:
    """Each recording is heard alone, as a user's is."""
    model, judged = replace(model, calibration=Calibration()), []
    for corpus in corpora:
        utterances = [replace(each, speaker=None) for each in read_corpus(corpus)]
        results = zip(utterances, model.transcribe_all(utterances), strict=True)
        words = {each.id: result.words for each, result in results if not isinstance(result, Exception)}
        judged.append(
            judge({each.id: english_corpus.plain(each.words or ()) for each in utterances}, words)[:2]
        )
    return replace(model, calibration=Calibration.fit(*map(np.concatenate, zip(*judged, strict=True))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("books_text", type=Path)
    parser.add_argument("modern_texts", type=Path)
    parser.add_argument("--training", type=Path, nargs="+", required=True, metavar="CORPUS")
    parser.add_argument("--development", type=Path, nargs="+", required=True, metavar="CORPUS")
    parser.add_argument("--noise", type=Path, required=True, metavar="DIR")
    parser.add_argument("--work", type=Path, default=Path("work/english"))
    parser.add_argument("--out", type=Path, default=BUNDLED)
    options = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")

    recipe = Recipe.read(RECIPE)
    corpus, language, acoustics = (options.work / name for name in ("corpus", "language", "acoustics"))
    texts = options.books_text, options.modern_texts
    english_language.build(english_language.Sources(*texts, options.training, options.development), language)
    if not acoustics.exists():
        if not (corpus / "text").exists():
            english_corpus.build(options.training, corpus)
        train_acoustics(corpus, options.noise, Guesser.load(language / "guesser"), recipe, acoustics)
    assemble(Model.load(acoustics), language, recipe).save(options.out, compact=True)
    # The rounded model is the one to calibrate.
    calibrated(Model.load(options.out), options.development).save(options.out, compact=True)


if __name__ == "__main__":
    main()
