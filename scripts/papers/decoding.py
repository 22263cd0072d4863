"""Three ways to measure a system: on the small graphs, on the whole graph, and by its scoring time."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from recog.acoustic.mixtures.family import Emissions
from recog.adaptation import Labels, align_frames, mllr
from recog.base.jit import kernel
from recog.base.scores import BLOCK_FRAMES, Scores, aligned_zeros, score_states
from recog.base.types import Array
from recog.corpus.utterance import Utterance
from recog.model import Model
from recog.search.aligner import TranscriptGraph
from recog.search.decoder import Decoder
from recog.search.graph import Graph
from recog.search.lattice.paths import best_path
from scripts.papers.data import View, language_of

# A small graph has short cuts to its end, where a narrow or hasty search can be stranded.
SMALL_GRAPH_BEAM = 30.0
TIMING_ROUNDS = 25


class PreparedUtterance(NamedTuple):
    utterance: Utterance
    cepstra: Array  # normalised
    graph: Graph  # from `WordGraphMaker`


class Entrant(NamedTuple):
    emissions: Emissions
    view: View
    beam: float
    max_active: int
    quick: bool = False  # whether to take `quick_scores`, as the default preset does


def decode(
    model: Model, view: View, emissions: Emissions, recordings: Iterable[PreparedUtterance]
) -> dict[str, str]:
    """The words of each recording, from its small graph."""
    return {
        each.utterance.id: _search(model, view, each.graph, emissions, view.projection.apply(each.cepstra))
        for each in recordings
    }


def decode_adapted(
    model: Model,
    view: View,
    emissions: Emissions,
    recordings: Iterable[PreparedUtterance],
    drafts: Mapping[str, str],
) -> dict[str, str]:
    """Again, with one mean transform and one full variance transform for each speaker, fitted to `drafts`."""
    by_speaker = defaultdict(list)
    for each in recordings:
        by_speaker[each.utterance.speaker or each.utterance.id].append(each)
    acoustic = replace(model.acoustic, emissions=emissions)
    pronouncer, words = model.pronouncer.covering(model.words), {}
    for group in by_speaker.values():
        features = [view.projection.apply(each.cepstra) for each in group]
        transcript_graphs = [
            TranscriptGraph.of(pronouncer, drafts[each.utterance.id].split()) for each in group
        ]
        labels = [
            Labels.of(acoustic, align_frames(acoustic, transcript_graph, frames), len(frames))
            for transcript_graph, frames in zip(transcript_graphs, features, strict=True)
        ]
        adapted, transform = mllr.adapt_model(emissions, np.concatenate(features), *Labels.joined(labels))
        for each, frames in zip(group, features, strict=True):
            words[each.utterance.id] = _search(
                model, view, each.graph, adapted, mllr.apply_affine(transform, frames)
            )
    return words


def _search(model: Model, view: View, graph: Graph, emissions: Emissions, frames: Array) -> str:
    labels = np.where(graph.node_labels >= 0, view.classes[graph.node_labels.clip(0)], graph.node_labels)
    self_loops = np.bincount(view.classes, model.acoustic.self_loop_probabilities) / np.bincount(view.classes)
    settings = replace(model.search, beam=SMALL_GRAPH_BEAM, lattice_beam=0.0, look_ahead=0.0)
    decoder = Decoder(replace(graph, node_labels=labels, num_states=view.num_states), self_loops, settings)
    decoder.advance(emissions.scores(frames))
    return decoder.best_path().text


def race(
    model: Model, entrants: Mapping[str, Entrant], recordings: Sequence[PreparedUtterance]
) -> dict[str, Any]:
    """Decode on the whole graph. The entrants take turns at each recording, so load slows them all alike."""
    language, search = language_of(model), model.search
    weights = search.lm_weight, search.word_penalty
    decoders = {
        (beam, most): Decoder(
            language.graph,
            model.acoustic.self_loop_probabilities,
            replace(search, beam=beam, max_active=most),
        )
        for beam, most in {(each.beam, each.max_active) for each in entrants.values()}
    }

    def transcribe(entrant: Entrant, recording: PreparedUtterance) -> str:
        decoder = decoders[entrant.beam, entrant.max_active]
        decoder.reset()
        scores = entrant.emissions.quick_scores if entrant.quick else entrant.emissions.scores
        decoder.advance(scores(entrant.view.projection.apply(recording.cepstra)))
        lattice = language.rescorer.rescore(decoder.lattice(), *weights, search.lattice_beam)
        return best_path(lattice, *weights).text

    results: dict[str, Any] = {}
    for name, entrant in entrants.items():
        transcribe(entrant, recordings[0])  # compiles and packs, off the clock
        results[name] = {"beam": entrant.beam, "max_active": entrant.max_active, "seconds": 0.0, "words": {}}
    rng = np.random.default_rng(0)
    for recording in recordings:
        for name in rng.permutation(list(entrants)):
            start = time.thread_time()
            results[name]["words"][recording.utterance.id] = transcribe(entrants[name], recording)
            results[name]["seconds"] += time.thread_time() - start
    return results


def scoring_nanoseconds(systems: Mapping[str, tuple[Emissions, Array]]) -> dict[str, float]:
    """The time to score one of its frames in one state, for each system: the least of several rounds."""
    best = dict.fromkeys(systems, np.inf)
    rng = np.random.default_rng(0)
    for _ in range(TIMING_ROUNDS):
        for name, (emissions, frames) in systems.items():
            states = rng.permutation(emissions.num_states).astype(np.int32)
            out = aligned_zeros(len(states), BLOCK_FRAMES)
            start = time.thread_time_ns()
            _score_blocks(emissions.scores(frames), states, out)
            best[name] = min(best[name], (time.thread_time_ns() - start) / len(frames) / len(states))
    return best


@kernel
def _score_blocks(scores: Scores, states: Array, out: Array) -> None:
    for block in range(len(scores.blocks)):
        score_states(scores, block, states, len(states), out)
