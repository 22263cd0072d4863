"""The passes that turn one speaker's recordings into results: search, rescore, adapt, and search again."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from recog.acoustic.model import AcousticModel
from recog.base.types import Array
from recog.decoding.language import Language
from recog.decoding.listening import Ears, Heard
from recog.decoding.options import PRESETS, Options
from recog.decoding.results import Alternative, Result, Segment, TimedLattice, Word
from recog.search.decoder import Decoder, SearchSettings
from recog.search.hypothesis import Hypothesis
from recog.search.lattice import Lattice
from recog.search.mbr import minimum_risk_path
from recog.search.nbest import n_best
from recog.search.posteriors import confident_path
from recog.training import adaptation
from recog.training.adaptation import Labels
from recog.training.pronouncer import Pronouncer


class Decoded(NamedTuple):
    hypothesis: Hypothesis
    lattice: Lattice


class Transcriber:
    """A model with one set of options. Threads may share it."""

    def __init__(
        self, ears: Ears, pronouncer: Pronouncer, language: Language, search: SearchSettings, options: Options
    ) -> None:
        self.ears, self.language, self.options = ears, language, options
        self.preset, self.methods = PRESETS[options.preset], options.adaptation_methods
        self.pronouncer = pronouncer.covering(language.graph.words) if self.methods else pronouncer
        self.search = options.search(search)
        # Adaptation forgives errors, so the passes that only feed it can be quick.
        self.draft_search = replace(options, preset="fast", beam=None, max_active=None).search(search)
        self._thread = threading.local()

    def listen(self, name: str, chunks: Iterable[Array]) -> Heard:
        """Take in samples at the model's rate."""
        return self.ears.listen(name, chunks, self.methods)

    def transcribe(self, recordings: Sequence[Heard]) -> list[Result]:
        """Recordings of one speaker."""
        decoded = {
            model: self._decode_all(model, [each for each in recordings if each.model is model])
            for model in self.ears
            if model is not None
        }
        return [self._result(each, decoded[each.model]) for each in recordings]

    def _decode_all(self, general: AcousticModel, recordings: Sequence[Heard]) -> Iterator[Decoded]:
        """Each stretch of each recording in turn."""
        cepstra = [each.cepstra[:, stretch] for each in recordings for stretch in each.stretches]
        warps = adaptation.warps_to_try(general, self.methods)

        def features(model: AcousticModel) -> list[Array]:
            return model.features([each[warps.index(model.warp)] for each in cepstra])

        model = general
        # Each pass adapts afresh, to the better words that the one before has found.
        for _ in range(self.preset.adaptation_passes if self.methods else 0):
            labels = Labels.joined([self._draft_labels(model, frames) for frames in features(model)])
            model = adaptation.adapt(general, cepstra, labels, self.methods)
        choose = minimum_risk_path if self.preset.minimum_risk else confident_path
        for frames in features(model):
            lattice = self._lattice(model, frames, self.search)
            yield Decoded(choose(lattice, *self._weights), lattice)

    def _draft_labels(self, model: AcousticModel, frames: Array) -> Labels:
        words = confident_path(self._lattice(model, frames, self.draft_search), *self._weights).words
        alignment = adaptation.align_frames(
            model, self.pronouncer.network(each.word for each in words), frames
        )
        return Labels.of(model, alignment, len(frames), [each.confidence for each in words])

    def _lattice(self, model: AcousticModel, frames: Array, search: SearchSettings) -> Lattice:
        # Each thread keeps its decoders, because their buffers are as large as the graph.
        decoders = vars(self._thread).setdefault("decoders", {})
        key = (search, model.self_loop_probabilities.tobytes())
        if key not in decoders:
            decoders[key] = Decoder(self.language.graph, model.self_loop_probabilities, search)
        decoder = decoders[key]
        decoder.reset()
        decoder.advance(model.emissions.scores(frames))
        return self.language.rescorer.rescore(decoder.lattice(), *self._weights, search.lattice_beam)

    @property
    def _weights(self) -> tuple[float, float]:
        return self.search.lm_weight, self.search.word_penalty

    def _result(self, recording: Heard, decoded: Iterator[Decoded]) -> Result:
        shift = recording.model.cepstra.frame_seconds
        segments, lattices = [], []
        for stretch in recording.stretches:
            hypothesis, lattice = next(decoded)
            if self.options.lattices:
                lattices.append(TimedLattice(lattice, stretch.start * shift, shift, self._weights))
            if words := _timed_words(hypothesis, stretch.start, shift):
                segments.append(Segment(words, hypothesis.reached_final, self._alternatives(lattice)))
        return Result(recording.id, recording.duration, tuple(segments), tuple(lattices))

    def _alternatives(self, lattice: Lattice) -> tuple[Alternative, ...]:
        best = n_best(lattice, self.options.alternatives, *self._weights) if self.options.alternatives else ()
        return tuple(Alternative(each.text, round(each.cost, 3)) for each in best)


def _timed_words(hypothesis: Hypothesis, first_frame: int, shift_seconds: float) -> tuple[Word, ...]:
    def seconds(frame: int) -> float:
        return round((first_frame + frame) * shift_seconds, 3)

    return tuple(
        Word(each.word, seconds(each.start_frame), seconds(each.end_frame), round(each.confidence, 3))
        for each in hypothesis.words
    )
