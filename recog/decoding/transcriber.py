"""The passes that turn one speaker's audio into segments: search, adapt, and search again."""

import math
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from recog.acoustic.model import AcousticModel
from recog.adaptation import Labels, adaptation
from recog.adaptation.averaging import averaged_features
from recog.base.types import Array
from recog.decoding.confidence import Calibration
from recog.decoding.names import Names
from recog.decoding.options import PRESETS, Options
from recog.decoding.segmenter import BandModels, Segmenter, Stretch
from recog.decoding.task import Finding, Searched, Task
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.results import Alternative, Segment, Slot, TimedLattice, Word
from recog.results.numerals import as_digits
from recog.search.aligner import TranscriptGraph
from recog.search.decoder import Decoder, SearchSettings
from recog.search.hypothesis import Hypothesis
from recog.search.lattice.nbest import n_best

# To adapt, the words of a finding are aligned with this much audio on either side.
_MARGIN_SECONDS = 0.3

# Each thread keeps its last few decoders, because their buffers take some megabytes.
_thread, _KEPT_DECODERS = threading.local(), 4


class Decoded(NamedTuple):
    """What a stretch holds."""

    segments: tuple[Segment, ...]
    lattices: tuple[TimedLattice, ...]
    is_unfinished: bool = False  # whether it may be the beginning of a command


@dataclass(frozen=True, eq=False)
class Transcriber:
    """A model with one task and one set of options. Threads may share it."""

    bands: BandModels
    pronouncer: Pronouncer
    task: Task
    usual_search: SearchSettings
    calibration: Calibration
    options: Options

    def __post_init__(self) -> None:
        self.search_settings(self.options)  # To refuse a wrong value before any audio is read.

    def search_settings(self, options: Options) -> SearchSettings:
        return options.search(self.task.search_settings(self.usual_search))

    def recording(self, name: str, chunks: Iterable[Array]) -> Segmenter:
        """Of samples at the model's rate."""
        at_breaths = not self.task.needs_whole_sentences
        return Segmenter(name, chunks, self.bands, self.options.adaptation_methods, at_breaths)

    def transcribe(self, stretches: Sequence[Stretch]) -> list[Decoded]:
        """Stretches of one speaker."""
        decoded = {}
        for general in self.bands:
            indices = [index for index, each in enumerate(stretches) if each.model is general]
            if general is None or not indices:
                continue
            cepstra = [stretches[index].cepstra for index in indices]
            model = self._adapted(general, cepstra)
            for index, frames in zip(indices, self._features(general, model, cepstra), strict=True):
                searched = self._search(model, frames, self.options)._replace(is_alone=len(indices) == 1)
                stretch = stretches[index]
                decoded[index] = self.conclude(searched, stretch.first_frame, stretch.cepstra.shape[1])
        return [decoded[index] for index in range(len(stretches))]

    def conclude(self, searched: Searched, first_frame: int, length: float = math.inf) -> Decoded:
        """The segments of a stretch. Its start in the recording and its length count cepstral frames."""
        settings, model = searched.decoder.settings, searched.acoustic
        weights, start = (
            (settings.lm_weight, settings.word_penalty),
            first_frame * model.cepstra.frame_seconds,
        )
        findings = self.task.findings(searched, self.options)
        spoken = [each for each in findings if each.hypothesis.words]
        lattices = [each.lattice for each in findings if self.options.lattices and each.lattice is not None]
        return Decoded(
            tuple(self._segment(each, first_frame, length, weights) for each in spoken),
            tuple(TimedLattice(each, start, model.frame_seconds, weights) for each in lattices),
            self.task.needs_whole_sentences
            and not any(each.hypothesis.reached_final for each in spoken)
            and not is_complete(searched.decoder),
        )

    def words(self, hypothesis: Hypothesis, first_frame: int, length: float = math.inf) -> tuple[Word, ...]:
        model = self.bands.usual

        def seconds(scored_frame: int) -> float:
            # The last scored frame may overhang the stretch.
            frame = first_frame + min(scored_frame * model.subsampling, length)
            return round(frame * model.cepstra.frame_seconds, 3)

        words = tuple(
            Word(each.word, seconds(each.start_frame), seconds(each.end_frame), round(each.confidence, 3))
            for each in self._names.spelt(hypothesis).words
        )
        return as_digits(words) if self.options.digits else words

    @cached_property
    def _names(self) -> Names:
        return Names(self.task.words)

    @cached_property
    def vocabulary(self) -> frozenset[str]:
        return frozenset(self.task.words)

    def _segment(
        self, finding: Finding, first_frame: int, length: float, weights: tuple[float, float]
    ) -> Segment:
        hypothesis, count = finding.hypothesis, self.options.alternatives
        hypothesis = self.calibration.apply(hypothesis)
        words, slots = self.words(hypothesis, first_frame, length), []
        for name, value, start, stop in finding.slots:
            own = self.words(hypothesis._replace(words=hypothesis.words[start:stop]), first_frame, length)
            slots.append(Slot(name, value, own, min(word.confidence for word in own or words)))
        best = n_best(finding.lattice, count, *weights) if count and finding.lattice is not None else ()
        alternatives = tuple(
            Alternative(self.words(each, first_frame, length), round(each.cost, 3)) for each in best
        )
        meaning = finding.rule, finding.tags, finding.intent, tuple(slots)
        return Segment(words, hypothesis.reached_final, alternatives, *meaning)

    def _features(self, general: AcousticModel, model: AcousticModel, cepstra: list[Array]) -> list[Array]:
        if model.network:
            return averaged_features(model, cepstra)
        warp = adaptation.warps_to_try(general, self.options.adaptation_methods).index(model.warp)
        return model.features([each[warp] for each in cepstra])

    def _adapted(self, general: AcousticModel, cepstra: list[Array]) -> AcousticModel:
        model, methods = general, self.options.adaptation_methods
        if not set(methods) & set(general.adaptations):
            if (self.options.adapt or self.options.adapt_with) and not general.network:
                adaptation.usable_methods(general, methods)  # It warns.
            return general
        # Each pass adapts afresh, to the better words that the one before has found.
        for _ in range(PRESETS[self.options.preset].adaptation_passes):
            labels = [self._draft_labels(model, frames) for frames in self._features(general, model, cepstra)]
            model = adaptation.adapt(general, cepstra, Labels.joined(labels), methods)
        return model

    def _draft_labels(self, model: AcousticModel, frames: Array) -> Labels:
        # Adaptation forgives errors, so the passes that only feed it can be quick.
        options = replace(self.options, preset="fast", adapt=False, beam=None, max_active=None)
        labels, margin = Labels.of(model, None, len(frames)), round(_MARGIN_SECONDS / model.frame_seconds)
        for finding in self.task.findings(self._search(model, frames, options), options):
            if words := self._names.spelt(finding.hypothesis).words:
                span = slice(max(words[0].start_frame - margin, 0), words[-1].end_frame + margin)
                transcript_graph = TranscriptGraph.of(self._task_pronouncer, [each.word for each in words])
                alignment = adaptation.align_frames(model, transcript_graph, frames[span])
                part = Labels.of(model, alignment, len(frames[span]), [each.confidence for each in words])
                labels.states[span], labels.weights[span] = part
        return labels

    @cached_property
    def _task_pronouncer(self) -> Pronouncer:
        return self.pronouncer.covering(word for name in self.task.words for word in name.split())

    def _search(self, model: AcousticModel, frames: Array, options: Options) -> Searched:
        graph, settings = self.task.graph, self.search_settings(options)
        decoders = vars(_thread).setdefault("decoders", {})
        key = (graph, settings, model.self_loop_probabilities.tobytes())
        decoder = decoders.pop(key, None) or Decoder(graph, model.self_loop_probabilities, settings)
        decoders[key] = decoder
        if len(decoders) > _KEPT_DECODERS:
            del decoders[next(iter(decoders))]
        decoder.reset()
        decoder.advance(options.scores(model.emissions, frames))
        return Searched(decoder, model, frames)


def is_complete(decoder: Decoder) -> bool:
    """Whether the best words so far are a whole sentence."""
    ended = decoder.best_path()
    return bool(ended.words) and ended.reached_final and ended.text == decoder.best_path(final=False).text
