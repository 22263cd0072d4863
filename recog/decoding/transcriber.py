"""The passes that turn one speaker's recordings into results: search, rescore, adapt, and search again."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.types import Array
from recog.decoding.language import Language
from recog.decoding.options import PRESETS, Options
from recog.decoding.pauses import stretches
from recog.decoding.results import Alternative, Result, Segment, TimedLattice, Word
from recog.frontend.cepstra import WarpedCepstraStream
from recog.search.decoder import Decoder, SearchSettings
from recog.search.hypothesis import Hypothesis
from recog.search.lattice import Lattice
from recog.search.mbr import minimum_risk_path
from recog.search.nbest import n_best
from recog.search.posteriors import confident_path
from recog.training import adaptation
from recog.training.adaptation import Labels
from recog.training.pronouncer import Pronouncer


class Recording(NamedTuple):
    id: str
    duration: float
    cepstra: Array  # [warp, frame, cepstrum]
    stretches: list[slice]


class Decoded(NamedTuple):
    hypothesis: Hypothesis
    lattice: Lattice


class Transcriber:
    """A model with one set of options. Threads may share it."""

    def __init__(
        self,
        acoustic: AcousticModel,
        pronouncer: Pronouncer,
        language: Language,
        search: SearchSettings,
        options: Options,
    ) -> None:
        self.acoustic, self.language, self.options = acoustic, language, options
        self.search = options.search(search)
        self.methods = options.adaptation_methods
        self.warps = adaptation.warps_to_try(acoustic, self.methods)
        self.pronouncer = pronouncer.covering(language.graph.words) if self.methods else pronouncer
        # Adaptation forgives errors, so the passes that only feed it can be quick.
        self.draft_search = replace(options, preset="fast", beam=None, max_active=None).search(search)
        self._thread = threading.local()

    def listen(self, name: str, chunks: Iterable[Array]) -> Recording:
        """Take in samples at the model's rate."""
        settings = self.acoustic.cepstra
        stream, parts, num_samples = WarpedCepstraStream(settings, self.warps), [], 0
        for chunk in chunks:
            parts.append(stream.accept(chunk))
            num_samples += len(chunk)
        cepstra = np.concatenate([*parts, stream.finish()], axis=1)
        duration = round(num_samples / settings.sample_rate, 3)
        return Recording(name, duration, cepstra, stretches(cepstra[0, :, 0], settings.frame_seconds))

    def transcribe(self, recordings: Sequence[Recording]) -> list[Result]:
        """Recordings of one speaker."""
        cepstra = [each.cepstra[:, stretch] for each in recordings for stretch in each.stretches]
        decoded: Iterable[Decoded] = ()
        if cepstra:
            model = self._adapted(cepstra) if self.methods else self.acoustic
            features = self._features(model, cepstra)
            decoded = (self._decode(model, frames, self.search, final=True) for frames in features)
        remaining = iter(decoded)
        return [self._result(each, (next(remaining) for _ in each.stretches)) for each in recordings]

    def _features(self, model: AcousticModel, cepstra: Sequence[Array]) -> list[Array]:
        return model.features([each[self.warps.index(model.warp)] for each in cepstra])

    def _adapted(self, cepstra: Sequence[Array]) -> AcousticModel:
        """Adapt to the words of a first pass, and perhaps again to the better words that this gives."""
        model = self.acoustic
        for _ in range(PRESETS[self.options.preset].adaptation_passes):
            model = adaptation.adapt(self.acoustic, cepstra, self._draft_labels(model, cepstra), self.methods)
        return model

    def _draft_labels(self, model: AcousticModel, cepstra: Sequence[Array]) -> Labels:
        labels = []
        for frames in self._features(model, cepstra):
            words = self._decode(model, frames, self.draft_search).hypothesis.words
            network = self.pronouncer.network(word.word for word in words)
            alignment = adaptation.align_frames(model, network, frames)
            labels.append(Labels.of(model, alignment, len(frames), [word.confidence for word in words]))
        return Labels.joined(labels)

    def _decode(
        self, model: AcousticModel, frames: Array, search: SearchSettings, final: bool = False
    ) -> Decoded:
        decoder = self._decoder(search)
        decoder.reset()
        decoder.advance(model.emissions.scores(frames))
        weights = search.lm_weight, search.word_penalty
        lattice = self.language.rescorer.rescore(decoder.lattice(), *weights, search.lattice_beam)
        choose = minimum_risk_path if final and PRESETS[self.options.preset].minimum_risk else confident_path
        return Decoded(choose(lattice, *weights), lattice)

    def _decoder(self, search: SearchSettings) -> Decoder:
        """This thread's decoder, kept because its buffers are as large as the graph."""
        decoders = vars(self._thread).setdefault("decoders", {})
        if search not in decoders:
            decoders[search] = Decoder(self.language.graph, self.acoustic.self_loop_probabilities, search)
        return decoders[search]

    def _result(self, recording: Recording, decoded: Iterable[Decoded]) -> Result:
        segments, lattices = [], []
        for stretch, (hypothesis, lattice) in zip(recording.stretches, decoded, strict=True):
            if self.options.lattices:
                shift, weights = (
                    self.acoustic.cepstra.frame_seconds,
                    (self.search.lm_weight, self.search.word_penalty),
                )
                lattices.append(TimedLattice(lattice, self._seconds(stretch.start), shift, weights))
            if hypothesis.words:
                words = self._words(hypothesis, stretch.start)
                segments.append(Segment(words, hypothesis.reached_final, self._alternatives(lattice)))
        return Result(recording.id, recording.duration, tuple(segments), tuple(lattices))

    def _words(self, hypothesis: Hypothesis, first_frame: int) -> tuple[Word, ...]:
        return tuple(
            Word(
                word,
                self._seconds(first_frame + start),
                self._seconds(first_frame + end),
                round(confidence, 3),
            )
            for word, start, end, confidence in hypothesis.words
        )

    def _alternatives(self, lattice: Lattice) -> tuple[Alternative, ...]:
        if not self.options.alternatives:
            return ()
        best = n_best(lattice, self.options.alternatives, self.search.lm_weight, self.search.word_penalty)
        return tuple(Alternative(each.text, round(each.cost, 3)) for each in best)

    def _seconds(self, frame: int) -> float:
        return round(frame * self.acoustic.cepstra.frame_seconds, 3)
