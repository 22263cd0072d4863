"""Fit a model to a speaker, from recordings with transcripts."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from recog.acoustic.model import AcousticModel
from recog.adaptation import Labels, adaptation
from recog.base import progress
from recog.base.errors import InputError, SettingsError
from recog.base.text import list_some
from recog.base.types import AnyPath
from recog.corpus import read_corpus
from recog.corpus.utterance import Utterance
from recog.decoding.segmenter import BandModels, Stretch
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.model import Model
from recog.search.aligner import TranscriptGraph
from recog.training.network.adapting import adapt_network
from recog.training.transcripts import for_transcripts, place

log = logging.getLogger(__name__)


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
        Its `history["adapted"]` has the methods that took effect, the number of recordings used
        and the ids of those skipped.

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
    general = next(iter(heard.values())).model
    if general.network:
        acoustic, labels = adapt_network(replace(model, pronouncer=pronouncer), heard, methods)
    else:
        acoustic, labels = _adapt_mixtures(general, pronouncer, heard, methods)
    used = {each.id for each, own in labels.items() if own.weights.any()}
    for utterance in (each for each in heard if each.id not in used):
        log.warning("%s: skipped %s: its audio does not fit this transcript", place(utterance), utterance.id)
    if not used:
        raise InputError(
            "no recording could be aligned", "Check that the transcripts belong to the audio.", corpus
        )
    if (
        sum(each.weights.sum() for each in labels.values()) * general.subsampling
        < adaptation.MIN_TRANSFORM_FRAMES
    ):
        log.warning("too little speech to estimate a transform: the model is hardly changed")
    skipped = sorted({each.id for each in everything} - used)
    record = {
        "methods": [] if acoustic is general else list(methods),
        "recordings": len(used),
        "skipped": skipped,
    }
    part = "acoustic" if general is model.acoustic else "narrowband"
    return replace(model, history=model.history | {"adapted": record}, **{part: acoustic})  # type: ignore[arg-type]


def _adapt_mixtures(
    general: AcousticModel, pronouncer: Pronouncer, heard: dict[Utterance, Stretch], methods: Sequence[str]
) -> tuple[AcousticModel, dict[Utterance, Labels]]:
    warps, cepstra = adaptation.warps_to_try(general, methods), [each.cepstra for each in heard.values()]
    transcript_graphs, acoustic = (
        [TranscriptGraph.of(pronouncer, each.words or ()) for each in heard],
        general,
    )
    # The second round learns from the better alignments that the first one allows.
    for _ in range(2):
        features = acoustic.features([each[warps.index(acoustic.warp)] for each in cepstra])
        labels = [
            Labels.of(acoustic, adaptation.align_frames(acoustic, transcript_graph, frames), len(frames))
            for transcript_graph, frames in zip(transcript_graphs, features, strict=True)
        ]
        acoustic = adaptation.adapt(general, cepstra, Labels.joined(labels), methods)
    return acoustic, dict(zip(heard, labels, strict=True))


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
