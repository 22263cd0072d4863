"""Make a model from a corpus, or fit an existing one to a speaker."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from recog.base import progress
from recog.base.errors import InputError
from recog.base.types import AnyPath
from recog.decoding.language import Language
from recog.frontend.cepstra import compute_cepstra
from recog.lm import kneser_ney
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon
from recog.lm.ngram import NgramModel
from recog.model import Model
from recog.training import adaptation
from recog.training.adaptation import Labels
from recog.training.corpus import read_corpus
from recog.training.executor import Threads
from recog.training.pronouncer import Pronouncer, place, spoken_words
from recog.training.recipe import Recipe
from recog.training.schedule import train_acoustic_model

log = logging.getLogger(__name__)

TRANSCRIPT_LM_ORDER = 3


def train(
    corpus: AnyPath,
    lexicon: AnyPath,
    *,
    lm: AnyPath | None = None,
    graph_lm: AnyPath | None = None,
    emission: str | None = None,
    recipe: AnyPath | Recipe | None = None,
    jobs: int | None = None,
    allow_commands: bool = False,
) -> Model:
    """Train from audio, transcripts and a lexicon. Without `lm`, one is estimated from the transcripts.

    Recordings that cannot be read, pronounced or aligned are skipped with a warning, and their ids are
    kept in the model's `history["skipped"]`.
    """
    # Everything is read first, so that a fault in the last file does not waste the training.
    chosen = {} if emission is None else {"emission": emission}
    if recipe is None or isinstance(recipe, Recipe):
        recipe = replace(recipe or Recipe(), **chosen)
    else:
        recipe = Recipe.read(recipe, **chosen)
    executor = Threads(jobs)
    utterances = read_corpus(corpus, allow_commands=allow_commands)
    dictionary = Lexicon.read(lexicon)
    ngrams, small = (None if path is None else NgramModel.load(path) for path in (lm, graph_lm))
    if ngrams is None:
        ngrams = kneser_ney.estimate([spoken_words(each) for each in utterances], TRANSCRIPT_LM_ORDER)

    trained = train_acoustic_model(
        utterances, Pronouncer.of(dictionary, Guesser.train(dictionary)), recipe, executor
    )
    language = Language.compile(ngrams, trained.pronouncer, trained.acoustic.tree, small)
    return Model(trained.acoustic, trained.pronouncer, language, recipe.search, trained.history)


def adapt(
    model: Model,
    corpus: AnyPath,
    *,
    methods: Sequence[str] = adaptation.METHODS,
    allow_commands: bool = False,
) -> Model:
    """Fit a model to the one voice, or the one room and microphone, of a transcribed corpus."""
    adaptation.check_methods(methods)
    acoustic, warps = model.acoustic, adaptation.warps_to_try(model.acoustic, methods)
    everything = read_corpus(corpus, allow_commands=allow_commands)
    pronouncer, covered = model.pronouncer.for_transcripts(everything)
    cepstra = {}
    with progress.task("Reading audio", len(covered)) as advance:
        for utterance in covered:
            try:
                cepstra[utterance] = compute_cepstra(
                    utterance.read(model.sample_rate), acoustic.cepstra, warps
                )
            except InputError as error:
                log.warning("skipped %s: %s", utterance.id, error)
            advance(1)
    if not cepstra:
        raise InputError("no recording of the corpus can be used", "See the warnings above.", corpus)

    networks = [pronouncer.network(spoken_words(each)) for each in cepstra]
    # The second round learns from the better alignments that the first one allows.
    for _ in range(2):
        features = acoustic.features([each[warps.index(acoustic.warp)] for each in cepstra.values()])
        alignments = [
            adaptation.align_frames(acoustic, *pair) for pair in zip(networks, features, strict=True)
        ]
        labels = Labels.joined(
            [Labels.of(acoustic, a, len(f)) for a, f in zip(alignments, features, strict=True)]
        )
        acoustic = adaptation.adapt(model.acoustic, list(cepstra.values()), labels, methods)

    used = {each.id for each, alignment in zip(cepstra, alignments, strict=True) if alignment is not None}
    for utterance in (each for each in cepstra if each.id not in used):
        log.warning("%s: skipped %s: its audio does not fit this transcript", place(utterance), utterance.id)
    if not used:
        raise InputError(
            "no recording could be aligned", "Check that the transcripts belong to the audio.", corpus
        )
    if labels.weights.sum() < adaptation.MIN_TRANSFORM_FRAMES:
        log.warning("too little speech to estimate a transform: the model is hardly changed")
    record = {"methods": list(methods), "recordings": len(used)}
    skipped = sorted({each.id for each in everything} - used)
    return replace(
        model, acoustic=acoustic, history=model.history | {"adapted": record | {"skipped": skipped}}
    )
