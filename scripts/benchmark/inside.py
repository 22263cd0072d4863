"""The parts that time stages within this process, by the CPU time of its thread."""

import itertools
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

from recog.base.scores import dense, precomputed
from recog.base.types import Array
from recog.corpus.groups import speaker_groups
from recog.decoding.dictation import Dictation
from recog.decoding.options import Options
from recog.decoding.task import Searched
from recog.frontend.cepstra import compute_cepstra
from recog.model import Model
from recog.search.decoder import Decoder
from recog.search.lattice.posteriors import confident_path
from scripts.benchmark import kaldi
from scripts.benchmark.bench import Corpus, Figures

SEARCH_BEAMS = 8, 8.5, 9, 9.5, 10, 10.5, 11, 12, 13
_PASSES = 15


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        start = time.thread_time()
        yield
        self.seconds[name] += time.thread_time() - start


def _features(model: Model, corpus: Corpus, watch: Stopwatch) -> Iterator[dict[str, Array]]:
    """By recording, for one speaker after another."""
    for group in speaker_groups(corpus.utterances, len(corpus.utterances)):
        utterances = [corpus.utterances[index] for index in group]
        with watch("reading audio"):
            recordings = [each.read(model.sample_rate) for each in utterances]
        with watch("cepstra"):
            cepstra = [compute_cepstra(samples, model.acoustic.cepstra)[0] for samples in recordings]
        with watch("features"):
            features = model.acoustic.features(cepstra)
        yield {each.id: frames for each, frames in zip(utterances, features, strict=True)}


def _first_and_whole(corpus: Corpus) -> tuple[Corpus, Corpus]:
    """A round on one recording loads the kernels, before the round that counts."""
    return replace(corpus, utterances=corpus.utterances[:1]), corpus


def _point(corpus: Corpus, hypotheses: dict[str, list[str]], cpu_seconds: float) -> Figures:
    return {"wer": corpus.wer(hypotheses), "speed": corpus.seconds / cpu_seconds}


def speed_once_started(model: Model, corpus: Corpus) -> float:
    """From audio files to words: the median of some passes, after one that loads the kernels."""
    watch = Stopwatch()
    for number in range(1 + _PASSES):
        with watch(f"pass {number}"):
            list(model.transcribe_all(corpus.utterances, jobs=1))
    _, *seconds = watch.seconds.values()
    return corpus.seconds / statistics.median(seconds)


def time_stages(model: Model, corpus: Corpus) -> Figures:
    """Microseconds a second of audio. The search calls the scorer, so it is run again on ready scores."""
    settings, weights = model.search, (model.search.lm_weight, model.search.word_penalty)
    decoder = Decoder(model.language.graph, model.acoustic.self_loop_probabilities, settings)
    rescorer = cast(Dictation, model.language).rescorer
    for each in _first_and_whole(corpus):
        watch = Stopwatch()
        for speaker in _features(model, each, watch):
            for frames in speaker.values():
                with watch("scoring"):
                    decoder.reset()
                    decoder.advance(model.acoustic.emissions.quick_scores(frames))
            for frames in speaker.values():
                ready = precomputed(dense(model.acoustic.emissions.quick_scores(frames)))
                with watch("search"):
                    decoder.reset()
                    decoder.advance(ready)
                with watch("building the lattice"):
                    lattice = decoder.lattice()
                with watch("rescoring"):
                    lattice = rescorer.rescore(lattice, *weights, settings.lattice_beam)
                with watch("best path and confidences"):
                    confident_path(lattice, *weights)
    watch.seconds["scoring"] -= watch.seconds["search"]
    return {stage: seconds / corpus.seconds * 1e6 for stage, seconds in watch.seconds.items()}


def compare_scorers(model: Model, corpus: Corpus) -> Figures:
    """What 8-bit scoring saves and costs, from features to words at the model's own settings."""
    language, acoustic = cast(Dictation, model.language), model.acoustic
    decoder = Decoder(language.graph, acoustic.self_loop_probabilities, model.search)
    scorers = {"8 bits": acoustic.emissions.quick_scores, "exact": acoustic.emissions.scores}
    for each in _first_and_whole(corpus):
        watch, found = Stopwatch(), defaultdict[str, dict[str, list[str]]](dict)
        for speaker in _features(model, each, Stopwatch()):
            for (name, scorer), (key, frames) in itertools.product(scorers.items(), speaker.items()):
                with watch(name):
                    decoder.reset()
                    decoder.advance(scorer(frames))
                    (finding,) = language.findings(Searched(decoder, acoustic, frames), Options())
                found[name][key] = finding.hypothesis.text.split()
    return {name: _point(corpus, found[name], watch.seconds[name]) for name in scorers}


def race_searches(model: Model, corpus: Corpus) -> Figures:
    """Both searches to their best paths, on one graph and one matrix of scores, with no Python in either."""
    from kaldi_decoder import DecodableCtc, FasterDecoder, FasterDecoderOptions

    graph, stay = model.language.graph, model.acoustic.self_loop_probabilities
    settings = replace(model.search, lattice_beam=0.0)
    fst = kaldi.as_const_fst(graph, stay, settings)
    ours = {f"beam {beam:g}": Decoder(graph, stay, replace(settings, beam=beam)) for beam in SEARCH_BEAMS}
    theirs = {
        f"beam {beam:g}, {most:,} active": FasterDecoder(fst, FasterDecoderOptions(beam, most))
        for beam, most, *_ in kaldi.UNADAPTED
    }
    next(iter(ours.values())).best_path()  # Loads the kernel.
    watch, found = Stopwatch(), defaultdict[str, dict[str, list[str]]](dict)
    for speaker in _features(model, corpus, Stopwatch()):
        matrices = {
            key: dense(model.acoustic.emissions.quick_scores(frames)) for key, frames in speaker.items()
        }
        # Each decoder takes all of a speaker in turn, so that none finds the caches warmed by another.
        ready = {key: precomputed(matrix) for key, matrix in matrices.items()}
        for name, decoder in ours.items():
            for key, scores in ready.items():
                with watch(name):
                    decoder.reset()
                    decoder.advance(scores)
                    found[name][key] = decoder.best_path().text.split()
        decodables = {key: DecodableCtc(matrix / settings.lm_weight) for key, matrix in matrices.items()}
        for name, faster in theirs.items():
            for key, decodable in decodables.items():
                with watch(name):
                    faster.decode(decodable)
                    path = faster.get_best_path()[1]
                found[name][key] = kaldi.words_of(path, graph)
    return {
        side: {name: _point(corpus, found[name], watch.seconds[name]) for name in names}
        for side, names in (("recog", ours), ("FasterDecoder", theirs))
    }
