"""Rebuild the bundled English model.

    python -m scripts.english LIBRISPEECH BOOKS_TEXT DEVELOPMENT

LIBRISPEECH is a folder in LibriSpeech's layout, and BOOKS_TEXT is as for `scripts.english.language`.
DEVELOPMENT is a corpus, unseen in training, on which the confidences are calibrated.
Finished parts are kept in the work folder, so a second run goes on where the first one stopped.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

from recog.corpus import read_corpus
from recog.decoding.dictation import Dictation
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.lm.ngram import NgramModel
from recog.model import BUNDLED, Model
from recog.training.recipe import Recipe
from recog.training.trainer import train_acoustic_model
from recog.training.tuning import tune
from recog.training.work_folder import open_work_folder
from recog.workers.executor import Threads
from scripts.english import language as english_language

RECIPE = Path(__file__).with_name("recipe.toml")


def train_acoustics(corpus: Path, language: Path, recipe: Recipe, out: Path) -> None:
    """Saved as a model of one word, so that the real graph can be rebuilt without training again."""
    pronouncer = Pronouncer.of(Lexicon.load(language / "lexicon"), Guesser.load(language / "guesser"))
    with open_work_folder(f"{out}.work") as work:
        acoustic, narrowband, pronouncer, history = train_acoustic_model(
            read_corpus(corpus), pronouncer, recipe, Threads(), work
        )
        one_word = Dictation.compile(NgramModel.uniform(["yes"]), pronouncer, acoustic.tree)
        Model(acoustic, pronouncer, one_word, recipe.search, history, narrowband).save(out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("librispeech", type=Path)
    parser.add_argument("books_text", type=Path)
    parser.add_argument("development", type=Path)
    parser.add_argument("--work", type=Path, default=Path("work/english"))
    parser.add_argument("--out", type=Path, default=BUNDLED)
    options = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")

    recipe, language, acoustics = Recipe.read(RECIPE), options.work / "language", options.work / "acoustics"
    english_language.build(options.books_text, language)
    if not acoustics.exists():
        train_acoustics(options.librispeech, language, recipe, acoustics)
    model = Model.load(acoustics).with_lm(language / "large_lm", graph_lm=language / "small_lm")
    replace(model, search=recipe.search).save(options.out, compact=True)
    # The rounded model is the one to calibrate. Its weights stay the recipe's.
    weights, penalties = [recipe.search.lm_weight], [recipe.search.word_penalty]
    tuning = tune(Model.load(options.out), options.development, lm_weights=weights, word_penalties=penalties)
    tuning.model.save(options.out, compact=True)


if __name__ == "__main__":
    main()
