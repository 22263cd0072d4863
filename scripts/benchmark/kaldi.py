"""Kaldi: the figures of its standard GMM recipe, and its `FasterDecoder` on one of our graphs."""

import tempfile
from typing import Any, NamedTuple

import numpy as np

from recog.base.types import Array
from recog.search.decoder import SearchSettings
from recog.search.graph import COST_STEP, END, Graph, first_word_label
from recog.search.graph.fst import FstBuilder, library


class System(NamedTuple):
    beam: float
    max_active: int
    wer: float
    against_sphinx: float  # its speed over that of PocketSphinx's defaults, on the same machine


# Kaldi 5.5 (f4007661, -O2 -march=native, OpenBLAS) is not on PyPI. These were measured once, beside
# PocketSphinx 5.1.1, and its times are carried to other machines by their ratio to PocketSphinx's.
SPHINX_SPEED = 3.4
UNADAPTED = System(8, 2000, 24.2, 6.3), System(10, 3000, 23.0, 2.8), System(11.5, 5000, 22.8, 2.1)
ADAPTED = System(11.5, 5000, 18.0, 1.3)


class Training(NamedTuple):
    cores: int
    seconds: float
    wer: float
    adapted_wer: float


# Through the speaker-adaptive stage. LibriSpeech's time includes 2 minutes for the graph.
TRAINING = {"AN4": Training(1, 264, 8.7, 5.7), "LibriSpeech": Training(2, 43 * 60, 22.8, 18.0)}


def as_const_fst(graph: Graph, self_loop_probabilities: Array, settings: SearchSettings) -> Any:
    """The same paths at the same costs. Inputs are tied states and outputs are words, both counted from 1."""
    import kaldifst
    import pywrapfst

    labels, stay = graph.node_labels, self_loop_probabilities.astype(np.float64)
    inputs = np.maximum(labels + 1, 0)
    stay_costs, leave_costs = (
        np.append(0, -np.log(p) / settings.lm_weight)[inputs] for p in (stay, 1 - stay)
    )
    pronunciations = first_word_label(graph.num_phones) - labels
    outputs = np.where(pronunciations >= 0, graph.pronunciation_words[pronunciations.clip(0)] + 1, 0)
    sources = np.repeat(np.arange(graph.num_nodes, dtype=np.int32), np.diff(graph.arc_offsets))
    targets, loops = sources + graph.arc_steps, np.flatnonzero(inputs).astype(np.int32)
    # As in our search, a frame pays for its self-loop in advance, so that pruning sees the same costs.
    costs = graph.arc_costs * COST_STEP + (leave_costs - stay_costs)[sources] + stay_costs[targets]
    costs += settings.word_penalty * (outputs[targets] > 0)

    arcs = FstBuilder()
    arcs.add(sources, targets, inputs[targets], outputs[targets], costs)
    arcs.add(loops, loops, inputs[loops], 0, stay_costs[loops])
    fst = library().arcmap(arcs.build(0, np.where(labels == END, 0.0, np.inf), "input"), map_type="to_std")
    with tempfile.NamedTemporaryFile() as file:
        pywrapfst.convert(fst, "const").write(file.name)
        return kaldifst.StdConstFst.read(file.name)


def words_of(path: Any, graph: Graph) -> list[str]:
    import kaldifst

    return [graph.words[number - 1] for number in kaldifst.get_linear_symbol_sequence(path)[2]]
