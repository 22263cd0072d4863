"""Make a model from a corpus."""

import contextlib
import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from recog.base.errors import InputError, SettingsError
from recog.base.settings import override, require
from recog.base.storage import check_writable
from recog.base.text import fold
from recog.base.types import AnyPath
from recog.corpus import read_corpus
from recog.corpus.utterance import Utterance
from recog.decoding.dictation import Dictation
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.lm.ngram import NgramModel, is_marker, kneser_ney
from recog.model import KIND, Model
from recog.search.graph.fst import library
from recog.training.adapting import adapt
from recog.training.network.stage import NetworkStage
from recog.training.recipe import NETWORK, Recipe
from recog.training.trainer import train_acoustic_model
from recog.training.transcripts import respelt
from recog.training.work_folder import open_work_folder
from recog.workers.executor import open_executor

__all__ = ["adapt", "train"]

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
    out: AnyPath | None = None,
    work: AnyPath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    allow_commands: bool = False,
    noise: AnyPath | None = None,
    device: str | None = None,
) -> Model:
    """Train a model from audio, transcripts and a lexicon.

    Recordings that cannot be read, pronounced or aligned are skipped with a warning, and their ids are
    kept in the model's `history["skipped"]`.

    Parameters
    ----------
    corpus : path
        Transcribed recordings, in any layout that `read_corpus` knows.
    lexicon : path
        Words with their phones. The pronunciations of other words are guessed from these.
    lm : path, optional
        An ARPA file, a compact folder or a list of words. By default, a trigram of the transcripts.
    graph_lm : path, optional
        A smaller model from which to make the graph. `lm` then rescores its lattices.
    emission : str, optional
        The emission family or "network", in place of the recipe's. A network needs PyTorch.
    recipe : path or Recipe, optional
        Settings, as a TOML file or an object. What it leaves open follows the amount of speech.
    out : path, optional
        A folder in which to save the model too.
    work : path, optional
        Where features and checkpoints wait, so that the same call goes on after a failure. By default
        `out` with ".work" added, and without `out` a temporary folder.
    jobs : int, optional
        The number of threads. By default, one a core.
    scheduler : str, optional
        The address of a Dask cluster, whose workers must see the audio and the work folder.
    allow_commands : bool
        Whether to run the commands that a Kaldi `wav.scp` may hold.
    noise : path, optional
        For a network: a folder of recordings without speech, to mix in beside the synthetic noises.
    device : str, optional
        For a network: PyTorch's name for where it learns, by default "cpu".

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If a file is malformed, or no recording can be used.
    SettingsError
        If a setting is unknown or out of range.
    OutputError
        If `out` or `work` cannot be written. Files and settings are checked before the training starts.

    Examples
    --------
    >>> model = recog.train("corpus", "lexicon.dic", out="model")  # doctest: +SKIP
    """
    # Every file is read and pynini is found first, so that a fault there does not waste the training.
    chosen = {} if emission is None else {"emission": emission}
    if recipe is None or isinstance(recipe, Recipe):
        recipe = override(recipe or Recipe(), chosen)
    else:
        recipe = Recipe.read(recipe, **chosen)
    if out is not None:
        check_writable(out, KIND)
        work = _work_for(Path(out).resolve(), work)
    for section in recipe.unused_sections():
        log.warning("The recipe's [%s] has no effect with the emission '%s'.", section, recipe.emission)
    with contextlib.ExitStack() as stack:
        network = None
        if recipe.emission == NETWORK:
            network = stack.enter_context(NetworkStage.open(recipe.cepstra, noise, device, jobs))
        else:
            require(noise is None and device is None, "noise and device are for the emission 'network'")
        if network and not network.is_first_process:
            require(out is not None, "under torchrun the model needs a folder, as `out`")
            network.assist()
            stack.close()
            return Model.load(out)
        executor = stack.enter_context(open_executor(jobs, scheduler))
        utterances = read_corpus(corpus, allow_commands=allow_commands)
        dictionary = Lexicon.read(lexicon)
        ngrams, small = (None if path is None else NgramModel.load(path) for path in (lm, graph_lm))
        library()
        pronouncer = Pronouncer.of(dictionary, Guesser.train(dictionary))
        if ngrams is None:
            ngrams = _transcript_lm(utterances, pronouncer)
        elif not _can_say_any((small or ngrams).words, pronouncer):
            raise InputError(
                "none of its words can be pronounced", "Add them to the lexicon.", graph_lm or lm
            )

        with open_work_folder(work) as folder:
            acoustic, narrowband, pronouncer, history = train_acoustic_model(
                utterances, pronouncer, recipe, executor, folder, network
            )
            language = Dictation.compile(ngrams, pronouncer, acoustic.tree, small)
            model = Model(acoustic, pronouncer, language, recipe.search, history, narrowband)
            if out is not None:
                model.save(out)
    return model


def _work_for(out: Path, work: AnyPath | None) -> AnyPath:
    if work is None:
        return f"{out}.work"
    if Path(work).resolve().is_relative_to(out) or out.is_relative_to(Path(work).resolve()):
        raise SettingsError("the work folder and the model's folder overlap", "Keep them apart.", work)
    return work


def _can_say_any(words: Sequence[str], pronouncer: Pronouncer) -> bool:
    spoken = (word for word in words if not is_marker(word))
    return any(word in pronouncer.lexicon or pronouncer.guesser.guess(word) for word in spoken)


def _transcript_lm(utterances: Sequence[Utterance], pronouncer: Pronouncer) -> NgramModel:
    """Each word is spelt as the transcripts most often spell it."""
    sentences = [respelt(pronouncer, each).words or () for each in utterances]
    counts = Counter(word for sentence in sentences for word in sentence)
    spellings = {fold(word): word for word, _ in reversed(counts.most_common())}
    return kneser_ney.estimate(
        [[spellings[fold(word)] for word in each] for each in sentences], TRANSCRIPT_LM_ORDER
    )
