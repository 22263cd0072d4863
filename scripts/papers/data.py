"""What all the systems share: one alignment of the training set, and the frames of both corpora."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from scipy.cluster import hierarchy

from recog.acoustic.mixtures.family import Emissions, Statistics
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.acoustic.model import AcousticModel
from recog.adaptation import align_frames
from recog.base.errors import SettingsError
from recog.base.storage import Saved, save
from recog.base.types import Array
from recog.corpus.groups import speaker_groups
from recog.corpus.utterance import Utterance
from recog.decoding.dictation import Dictation
from recog.frontend.cepstra import compute_cepstra
from recog.frontend.context import Projection
from recog.frontend.normalise import Moments
from recog.model import Model
from recog.search.aligner import TranscriptGraph
from recog.training.transcripts import for_transcripts

log = logging.getLogger(__name__)

GROUP_SIZE = 20  # this many recordings of a speaker are normalised together
CHUNK_FRAMES = 1_500_000  # bounds the memory of an E-step
KIND, FORMAT = "aligned frames", 1


class View(NamedTuple):
    """How a group of systems sees the corpora."""

    projection: Projection
    classes: Array  # for each state of the seed model's tree, the state that these systems give it
    step: int  # they train on every `step`-th recording

    @property
    def num_states(self) -> int:
        return int(self.classes.max()) + 1


def language_of(model: Model) -> Dictation:
    if not isinstance(model.language, Dictation):
        raise SettingsError("the seed model has a grammar", "Give it a language model with --lm.")
    return model.language


def merged_states(gaussians: GaussianMixtures, count: int) -> Array:
    """Ward's clustering of the states by their means, into at most `count` classes."""
    means = np.add.reduceat(gaussians.weights[:, None] * gaussians.means, gaussians.offsets[:-1])
    labels = hierarchy.fcluster(hierarchy.ward(means), count, "maxclust")
    return np.unique(labels, return_inverse=True)[1].astype(np.int32)


def normalised_cepstra(
    acoustic: AcousticModel, utterances: Sequence[Utterance]
) -> Iterator[list[tuple[Utterance, Array]]]:
    """One group of a speaker's recordings at a time."""
    settings = acoustic.cepstra
    for indices in speaker_groups(utterances, GROUP_SIZE):
        group = [utterances[index] for index in indices]
        cepstra = [compute_cepstra(each.read(settings.sample_rate), settings)[0] for each in group]
        moments = Moments.of_all(cepstra)
        yield list(zip(group, (acoustic.normaliser.apply(each, moments) for each in cepstra), strict=True))


@dataclass(frozen=True)
class Aligned:
    """Frames with their tied states and speakers. Sorting them by state makes every E-step read in order."""

    frames: Array
    states: Array
    speakers: Array
    num_states: int

    @classmethod
    def load(cls, folder: Path, view: View) -> Self:
        """From what `align_corpus` saved."""
        saved, step = Saved(folder, KIND, FORMAT), view.step
        cepstra, states = (
            saved.array("cepstra", np.float32, None, None),
            saved.array("states", np.int32, None),
        )
        offsets = saved.offsets("offsets", np.int64, None, len(states))
        spans = list(map(slice, offsets[:-1], offsets[1:]))[::step]
        frames = np.concatenate([view.projection.apply(np.array(cepstra[span])) for span in spans])
        states = view.classes[np.concatenate([states[span] for span in spans])]
        speakers = np.repeat(saved.array("speakers", np.int32, None)[::step], np.diff(offsets)[::step])
        order = np.argsort(states, kind="stable")
        return cls(frames[order], states[order], speakers[order], view.num_states)

    def accumulate(self, emissions: Emissions) -> Statistics:
        chunks = [slice(start, start + CHUNK_FRAMES) for start in range(0, len(self.states), CHUNK_FRAMES)]
        first, *rest = chunks
        total = emissions.accumulate(self.frames[first], self.states[first])
        for chunk in rest:
            total += emissions.accumulate(self.frames[chunk], self.states[chunk])
        return total

    def log_likelihood_by_speaker(self, emissions: Emissions) -> list[tuple[float, int]]:
        """Each speaker's total, and number of frames."""
        totals = np.bincount(self.speakers, emissions.log_likelihoods(self.frames, self.states))
        pairs = zip(totals.round(1).tolist(), np.bincount(self.speakers).tolist(), strict=True)
        return [(total, frames) for total, frames in pairs if frames]


def align_corpus(model: Model, utterances: Sequence[Utterance], folder: Path) -> None:
    """Save the normalised cepstra of each recording that the model can align, with its tied states."""
    acoustic = model.acoustic
    pronouncer, covered = for_transcripts(model.pronouncer, utterances)
    numbers: dict[str, int] = {}
    cepstra, states, speakers = [], [], []
    for group in normalised_cepstra(acoustic, covered):
        for utterance, each in group:
            transcript_graph = TranscriptGraph.of(pronouncer, utterance.words or ())
            alignment = align_frames(acoustic, transcript_graph, acoustic.linear.apply(each))
            if alignment is None:
                log.warning("skipped %s: its audio does not fit its transcript", utterance.id)
                continue
            cepstra.append(each)
            states.append(alignment.states(acoustic.tree))
            speakers.append(numbers.setdefault(utterance.speaker or utterance.id, len(numbers)))
    arrays: dict[str, Array] = {
        "cepstra": np.concatenate(cepstra, dtype=np.float32),
        "states": np.concatenate(states, dtype=np.int32),
        "offsets": np.cumsum([0, *map(len, states)], dtype=np.int64),
        "speakers": np.array(speakers, np.int32),
    }
    save(folder, KIND, FORMAT, {}, arrays)
