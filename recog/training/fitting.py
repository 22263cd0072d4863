"""Make a model from a corpus, or fit an existing one to a speaker."""

import contextlib
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from recog.adaptation import Labels, adaptation
from recog.base import progress
from recog.base.errors import InputError, SettingsError
from recog.base.settings import override, require
from recog.base.storage import check_writable
from recog.base.text import fold, list_some
from recog.base.types import AnyPath
from recog.corpus import read_corpus
from recog.corpus.utterance import Utterance
from recog.decoding.dictation import Dictation
from recog.decoding.segmenter import BandModels, Stretch
from recog.lm.guesser import Guesser
from recog.lm.lexicon import Lexicon
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.lm.ngram import NgramModel, is_marker, kneser_ney
from recog.model import KIND, Model
from recog.search.aligner import TranscriptGraph
from recog.search.graph.fst import library
from recog.training.network.adapting import Lesson, adapt_network
from recog.training.network.stage import NetworkStage
from recog.training.recipe import NETWORK, Recipe
from recog.training.trainer import train_acoustic_model
from recog.training.transcripts import for_transcripts, place, respelt
from recog.training.work_folder import open_work_folder
from recog.workers.executor import open_executor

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
    with contextlib.ExitStack() as stack:
        network = None
        if recipe.emission == NETWORK:
            network = stack.enter_context(NetworkStage.open(noise, device, jobs))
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


def adapt(
    model: Model,
    corpus: AnyPath,
    *,
    methods: Sequence[str] = adaptation.METHODS,
    allow_commands: bool = False,
) -> Model:
    """Fit a model to the one voice, or the one room and microphone, of a transcribed corpus.

    Parameters
    ----------
    model : Model
        It is left as it is.
    corpus : path
        Transcribed recordings, in any layout that `read_corpus` knows.
    methods : sequence of str
        Any of "vtln", "cmllr" and "mllr". Those that an emission family cannot take get a warning. For a
        network the last two both mean an affine map of φ(x), and the model stays as it is if a quarter
        of the recordings, held back, would get more errors.
    allow_commands : bool
        Whether to run the commands that a Kaldi `wav.scp` may hold.

    Returns
    -------
    Model
        Its `history["adapted"]` has the methods, the number of recordings used and the ids of those skipped.

    Raises
    ------
    InputError
        If no recording can be read and aligned with its transcript.
    SettingsError
        If a method is unknown, or the model takes none of them.

    Examples
    --------
    >>> recog.adapt(recog.Model.load(), "my-voice").save("my-model")  # doctest: +SKIP
    """
    methods = [methods] if isinstance(methods, str) else methods
    adaptation.check_methods(methods)
    if not (methods if model.acoustic.network else adaptation.usable_methods(model.acoustic, methods)):
        takes = model.acoustic.adaptations
        remedy = f"Ask for another, such as {takes[0]}." if takes else "Use it as it is."
        raise SettingsError("this model can take none of the methods asked for", remedy)
    everything = read_corpus(corpus, allow_commands=allow_commands)
    pronouncer, covered = for_transcripts(model.pronouncer, everything)
    heard = _listen(BandModels(model.acoustic, model.narrowband), covered, methods)
    if not heard:
        raise InputError("no recording of the corpus can be used", "See the warnings above.", corpus)
    acoustic = general = next(iter(heard.values())).model
    warps, cepstra = adaptation.warps_to_try(general, methods), [each.cepstra for each in heard.values()]
    transcript_graphs = [TranscriptGraph.of(pronouncer, each.words or ()) for each in heard]
    # For mixtures, a second round learns from the better alignments that the first one allows.
    for _ in range(1 if general.network else 2):
        features = acoustic.features([each[warps.index(acoustic.warp)] for each in cepstra])
        alignments = [
            adaptation.align_frames(acoustic, *pair) for pair in zip(transcript_graphs, features, strict=True)
        ]
        parts = [Labels.of(acoustic, a, len(f)) for a, f in zip(alignments, features, strict=True)]
        labels = Labels.joined(parts)
        if general.network:
            acoustic = adapt_network(model, list(map(Lesson, heard, cepstra, parts)), methods)
        else:
            acoustic = adaptation.adapt(general, cepstra, labels, methods)

    used = {each.id for each, alignment in zip(heard, alignments, strict=True) if alignment is not None}
    for utterance in (each for each in heard if each.id not in used):
        log.warning("%s: skipped %s: its audio does not fit this transcript", place(utterance), utterance.id)
    if not used:
        raise InputError(
            "no recording could be aligned", "Check that the transcripts belong to the audio.", corpus
        )
    if labels.weights.sum() * general.subsampling < adaptation.MIN_TRANSFORM_FRAMES:
        log.warning("too little speech to estimate a transform: the model is hardly changed")
    skipped = sorted({each.id for each in everything} - used)
    record = {"methods": list(methods), "recordings": len(used), "skipped": skipped}
    part = "acoustic" if general is model.acoustic else "narrowband"
    return replace(model, history=model.history | {"adapted": record}, **{part: acoustic})  # type: ignore[arg-type]


def _listen(
    bands: BandModels, utterances: Sequence[Utterance], methods: Sequence[str]
) -> dict[Utterance, Stretch]:
    """The recordings that can be read. Of wideband and telephone ones, only the commoner kind is kept."""
    heard = {}
    with progress.task("Reading audio", len(utterances)) as advance:
        for utterance in utterances:
            try:
                heard[utterance] = bands.listen(utterance.id, utterance.stream(bands.sample_rate), methods)
            except InputError as error:
                log.warning("skipped %s: %s", utterance.id, error)
            advance(1)
    commonest = [model for model, _ in Counter(each.model for each in heard.values()).most_common(1)]
    if odd := [each.id for each in heard.values() if each.model not in commonest]:
        log.warning("skipped recordings whose bandwidth differs from the others': %s", list_some(odd))
    return {utterance: each for utterance, each in heard.items() if each.model in commonest}
